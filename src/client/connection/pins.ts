import { createHash } from 'node:crypto';
import { join } from 'node:path';
import * as v from 'valibot';
import { FakeCmdError } from '../../protocol/errors.js';
import { readState, stateFolder, writeState } from '../../protocol/local-folders.js';
import { fingerprint } from '../../protocol/session/identity.js';
import type { ServerFolders } from './discovery.js';

const PinSchema = v.object({ format: v.literal(1), dir: v.string(), fingerprint: v.string(), trust: v.string() });

export interface PinOptions {
  /** The fingerprint that the server must have. It replaces what was pinned. */
  serverKey?: string;
  onNotice?(text: string): void;
}

export function parseFingerprint(text: string): string {
  const digest = /^(?:SHA256:)?([\w-]{43})$/.exec(text.trim())?.[1];
  if (!digest)
    throw new FakeCmdError(
      'usage',
      'expected a fingerprint such as SHA256:..., which `fake-cmd-server DIR authorize` shows on the server',
    );
  return `SHA256:${digest}`;
}

/**
 * Refuses a server whose key is not the one pinned for its folder. Gives what to call once the server has proved that
 * it holds the key. A folder that has only ever been private vouches for its server by itself.
 */
export async function checkPin(
  { dir, realDir, server }: ServerFolders,
  { serverKey, onNotice }: PinOptions,
): Promise<() => Promise<void>> {
  const path = join(
    stateFolder(),
    'known-servers',
    `${createHash('sha256').update(realDir).digest('hex').slice(0, 32)}.json`,
  );
  const pin = await readState(path, PinSchema);
  const shown = fingerprint(server.publicKey);
  const alwaysPrivate = server.trust === 'owner' && pin?.trust === 'owner';
  const expected = serverKey ?? (alwaysPrivate ? undefined : pin?.fingerprint);
  if (expected !== undefined && expected !== shown)
    throw new WrongServerError(dir, shown, expected, serverKey !== undefined);
  const trust =
    serverKey === undefined && (!pin || alwaysPrivate)
      ? server.trust
      : server.trust === 'owner'
        ? 'pinned'
        : server.trust;
  return async () => {
    if (pin?.fingerprint === shown && pin.trust === trust) return;
    await writeState(path, { format: 1, dir: realDir, fingerprint: shown, trust }, { flush: trust !== 'owner' });
    if (!pin && !serverKey && trust !== 'owner')
      onNotice?.(`first use of ${dir}: its server's key, ${shown}, is now pinned`);
  };
}

export class WrongServerError extends FakeCmdError {
  constructor(dir: string, shown: string, expected: string, given: boolean) {
    const advice = given
      ? 'Check the fingerprint with its owner.'
      : 'If its owner confirms the new key (`fake-cmd-server DIR authorize` shows it),\nconnect once with --server-key and that fingerprint.';
    super(
      'unreachable',
      `the server in ${dir} has the key ${shown}, and not ${expected} as ${given ? 'given' : 'before'}\nSomeone may be posing as the server. Nothing was sent to it.\n${advice}`,
    );
  }
}
