import * as v from 'valibot';
import { ignore } from '../../common/async.js';
import { background } from '../../common/background.js';
import { FakeCmdError, errorCode } from '../../common/errors.js';
import { IS_WINDOWS } from '../../common/platform.js';
import { printable } from '../../common/printable.js';
import { isGone } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { HIDDEN, isRootHidden } from '../../protocol/share/hidden.js';
import { HEARTBEAT, JOBS, ROOT, SERVER_FILE, SESSIONS } from '../../protocol/share/layout.js';
import { openShare, shareFailure } from '../../protocol/share/open-share.js';
import {
  AnyServerFileSchema,
  HeartbeatSchema,
  ServerFileSchema,
  readPageOnce,
  type ServerFile,
} from '../../protocol/share/server-files.js';
import { FORMAT, VERSION } from '../../protocol/version.js';

/** No server answers. Waiting for one may help. */
export class NoServerError extends FakeCmdError {
  /** It was looked for by whole files, so the share has none of its logs. */
  byFiles = false;

  constructor(
    cause: string,
    advice = "Start one on the other machine: fake-cmd-server <that machine's path to this folder>",
  ) {
    super('unreachable', `${cause}\n${advice}`);
  }
}

/** A failure that waiting won't cure: the server is of another format, or is not trusted. */
export class UnusableServerError extends FakeCmdError {
  constructor(message: string) {
    super('unreachable', message);
  }
}

/** The open folders of a server, and what its server.json says. */
export interface DiscoveredFolders {
  /** As the user named it. */
  dir: string;
  realDir: string;
  server: ServerFile;
  root: Folder;
  sessions: Folder;
  jobs: Folder;
  /** The id of a session that the server has made ahead, if this client may use it. */
  spare: string | undefined;
}

/** Finds the files of the server that last ran in `dir`. It may not be alive. On s3fs, only if that `isAskedFor`. */
export async function discover(dir: string, isAskedFor = false): Promise<DiscoveredFolders> {
  const share = await openShare(dir);
  const opened: Folder[] = [];
  const open = async (parent: Folder, name: string): Promise<Folder> => {
    const folder = await parent.child(name);
    opened.push(folder);
    return folder;
  };
  try {
    const root = await open(share, ROOT);
    if (!root.filesystem.canStat && !isAskedFor) throw new NoServerError(`no server is running in ${dir}`);
    const reading = readServerFile(dir, root);
    // Side by side, to save round trips. A server that is starting makes these just before its server.json.
    const openBeside = (name: string): Promise<Folder> =>
      open(root, name).catch(() => reading.then(() => open(root, name)));
    const beat = root.filesystem.local ? undefined : readPageOnce(root, HEARTBEAT, HeartbeatSchema).catch(ignore);
    const steps = [reading, openBeside(SESSIONS), openBeside(JOBS), beat] as const;
    await Promise.allSettled(steps);
    const [server, sessions, jobs, heartbeat] = await Promise.all(steps);
    // Only the server's own user can write a spare's files.
    const offered = server.trust === 'owner' && heartbeat?.server === server.id && heartbeat.state === 'serving';
    return { dir, realDir: share.path, server, root, sessions, jobs, spare: offered ? heartbeat.spare : undefined };
  } catch (error) {
    for (const folder of opened) background(folder.close());
    if (await isRootHidden(share.path)) throw new UnusableServerError(`${HIDDEN}\nRun it with --profile host.`);
    throw explain(dir, error);
  } finally {
    background(share.close());
  }
}

export async function closeFolders({ root, sessions, jobs }: DiscoveredFolders): Promise<void> {
  await Promise.all([root.close(), sessions.close(), jobs.close()]);
}

async function readServerFile(dir: string, root: Folder): Promise<ServerFile> {
  const found = await readPageOnce(root, SERVER_FILE, AnyServerFileSchema);
  if (found) requireFormat(dir, found);
  if (!v.is(ServerFileSchema, found))
    throw new NoServerError(`no server is running in ${dir}: its ${SERVER_FILE} is damaged`);
  return found;
}

export function requireFormat(dir: string, found: { format: number; version: string }): void {
  if (found.format !== FORMAT) {
    const older = found.format < FORMAT ? 'server' : 'client';
    throw new UnusableServerError(
      `the server in ${dir} (version ${printable(found.version)}) uses format ${found.format}, and this client (${VERSION}) format ${FORMAT}\nUpgrade fake-cmd on the ${older}'s machine.`,
    );
  }
}

export function explain(dir: string, error: unknown): FakeCmdError {
  if (isGone(error)) return new NoServerError(`no server is running in ${dir}`);
  if (errorCode(error) !== (IS_WINDOWS ? 'EPERM' : 'EACCES')) return shareFailure(dir, error);
  return new UnusableServerError(
    `can't open ${dir}/${ROOT}: permission denied\nIt is private to its server's user. Connect as that user, or have its owner authorize your key, which \`fake-cmd-client DIR key\` prints. Or its owner can admit all who can write to the folder: server_restart --trust-folder`,
  );
}
