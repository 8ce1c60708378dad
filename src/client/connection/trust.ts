import { createHash } from 'node:crypto';
import { join } from 'node:path';
import * as v from 'valibot';
import { whoAndWhere } from '../../common/account.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import { readState, stateFolder, writeState } from '../../common/local-folders.js';
import { IS_LINUX, IS_WINDOWS } from '../../common/platform.js';
import { fingerprint, loadIdentity, publicKeyOf, type Identity } from '../../protocol/session/identity.js';
import { UnusableServerError, type DiscoveredFolders } from './discovery.js';
import type { Folder } from '../../protocol/share/folder.js';
import { MODES } from '../../protocol/share/layout.js';

/** This user's key pair on this host. It is the same for every server. */
export function clientIdentity(): Promise<Identity> {
  return loadIdentity(join(stateFolder(), 'identity.json'));
}

const KeyPinSchema = v.object({ format: v.literal(1), dir: v.string(), fingerprint: v.string(), trust: v.string() });

export interface KeyPinOptions {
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

export interface KeyPin {
  /** Throws if the server's key is not the expected one. `isPrivate`: nobody else can write the server's files. */
  check(isPrivate: boolean): void;
  /** Call once the server has proved that it holds the key. */
  save(): Promise<void>;
}

/**
 * The server key that is pinned for a folder, as in ssh's known_hosts. Without it, whoever can write to the share could
 * pose as the server. A folder that has always been private may change its key, since only its owner can have done so.
 */
export async function readKeyPin(
  { dir, realDir, server }: Pick<DiscoveredFolders, 'dir' | 'realDir' | 'server'>,
  { serverKey, onNotice }: KeyPinOptions,
): Promise<KeyPin> {
  const name = createHash('sha256').update(realDir).digest('hex').slice(0, 32);
  const path = join(stateFolder(), 'known-servers', `${name}.json`);
  const pin = await readState(path, KeyPinSchema).catch(unusable);
  const shown = fingerprint(server.publicKey);
  let alwaysPrivate = false;
  return {
    check(isPrivate) {
      alwaysPrivate = isPrivate && serverKey === undefined && (!pin || pin.trust === 'owner');
      const expected = serverKey ?? (alwaysPrivate ? undefined : pin?.fingerprint);
      if (expected !== undefined && expected !== shown)
        throw new WrongServerError(dir, shown, expected, serverKey !== undefined);
    },
    async save() {
      const trust = server.trust === 'owner' && !alwaysPrivate ? 'pinned' : server.trust;
      if (pin?.fingerprint === shown && pin.trust === trust) return;
      const record = { format: 1, dir: realDir, fingerprint: shown, trust };
      await writeState(path, record, { flush: trust !== 'owner' }).catch(unusable);
      if (!pin && !serverKey && trust !== 'owner')
        onNotice?.(`first use of ${dir}: its server's key, ${shown}, is now pinned`);
    },
  };
}

function unusable(error: unknown): never {
  throw new UnusableServerError(errorMessage(error));
}

export class WrongServerError extends UnusableServerError {
  constructor(dir: string, shown: string, expected: string, given: boolean) {
    const advice = given
      ? 'Check the fingerprint with its owner.'
      : 'If its owner confirms the new key (`fake-cmd-server DIR authorize` shows it),\nconnect once with --server-key and that fingerprint.';
    super(
      `the server in ${dir} has the key ${shown}, and not ${expected} as ${given ? 'given' : 'before'}\nSomeone may be posing as the server. Nothing was sent to it.\n${advice}`,
    );
  }
}

/** The steps for a client that can't see who owns the server's files. `why` says what hides that. */
export async function keyNeeded(dir: string, why: string, ...otherwise: string[]): Promise<UnusableServerError> {
  const name =
    whoAndWhere()
      .user.replace(/[^A-Za-z0-9]/g, '')
      .slice(0, 64) || 'client';
  return new UnusableServerError(
    [
      `the server in ${dir} admits its owner by the folder's modes, which ${why}, so this client needs a key`,
      "On the server's machine, with its path to this folder for DIR, run:",
      `  fake-cmd-server DIR authorize ${publicKeyOf(await clientIdentity())} --name ${name} --role admin`,
      'Then try again. The server need not be restarted. From then on, its other clients need keys too.',
      ...otherwise,
    ].join('\n'),
  );
}

/**
 * An owner-only server is trusted only if `.fake-cmd` is ours and closed to others: otherwise another user could have
 * written its key file. "Ours" is the owner of `made`, a folder that this client has just made, since root squash
 * changes our uid on the share.
 */
export async function requirePrivateFolder({ dir, root }: DiscoveredFolders, made: Folder): Promise<void> {
  if (IS_WINDOWS) throw await keyNeeded(dir, 'Windows does not show');
  const [{ uid, mode }, ours] = await Promise.all([root.stat(), made.stat()]);
  if (uid !== ours.uid) {
    throw new UnusableServerError(
      `${root.path} belongs to another user (uid ${uid}), so its server is not trusted\nConnect as that user, or have its owner authorize your key, which \`fake-cmd-client DIR key\` prints. Or its owner can admit all who can write to the folder: server_restart --trust-folder`,
    );
  }
  if (mode & 0o077) {
    throw new UnusableServerError(
      `${root.path} is open to other users (mode ${(mode & 0o777).toString(8)}), so its server is not trusted\nRestart the server, which makes it private. If modes mean nothing on this mount, authorize a key or start the server with --trust-folder.`,
    );
  }
}

/** Whether `made`, which was made with `MODES.folder`, shows that the mount keeps modes. Invented ones prove nothing. */
export async function keepsModes(made: Folder): Promise<boolean> {
  // SMB with `dynperm` reports the mode that we asked for without enforcing it, so no SMB mount counts as private.
  // Only Linux says which mounts are SMB.
  if (!IS_LINUX || made.filesystem.name === 'smb') return false;
  const hasMode = async (): Promise<boolean> => ((await made.stat()).mode & 0o777) === MODES.folder;
  // The file server may have a umask of its own.
  return (await hasMode()) || made.chmod(MODES.folder).then(hasMode, () => false);
}
