// The key by which ssh knows the proxy. It proves nothing, since ssh starts the proxy itself, but ssh asks for one.
import { generateKeyPairSync } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { ignore } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { readState, stateFolder, writeState, writeStateText } from '../../common/local-folders.js';

/** The name under which ssh looks the key up, whichever host it was asked for. */
export const HOST_KEY_ALIAS = 'fake-cmd';

const HostKeySchema = v.object({ format: v.literal(1), privateKey: v.string() });

export const knownHostsPath = (): string => join(stateFolder(), 'ssh-known-hosts');

async function loadKey(path: string): Promise<string> {
  const stored = await readState(path, HostKeySchema);
  if (stored) return stored.privateKey;
  // ECDSA, since ssh2 reads no Ed25519 key in a form that Node can write.
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const record = { format: 1, privateKey: privateKey.export({ type: 'sec1', format: 'pem' }) };
  await writeState(path, record, { keepExisting: true });
  return loadKey(path);
}

/** Gives the private key, which is made at first use, and sees that the file of known hosts has its public half. */
export async function prepareHostKey(): Promise<string> {
  const path = join(stateFolder(), 'ssh-host-key.json');
  const [privateKey, known, { parseKey }] = await Promise.all([
    loadKey(path),
    readFile(knownHostsPath(), 'utf8').catch(ignore),
    import('./ssh2.js'),
  ]);
  const key = parseKey(privateKey);
  if (key instanceof Error)
    throw new FakeCmdError('unreachable', `${path} holds no key: ${key.message}\nRemove it, and a new one is made.`);
  const line = `${HOST_KEY_ALIAS} ${key.type} ${key.getPublicSSH().toString('base64')}\n`;
  if (known !== line) await writeStateText(knownHostsPath(), line);
  return privateKey;
}
