import * as v from 'valibot';
import { FakeCmdError, errorCode } from '../../protocol/errors.js';
import { printable } from '../../protocol/printable.js';
import { isGone } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { JOBS, ROOT, SERVER_FILE, SESSIONS } from '../../protocol/share/layout.js';
import { openShare, shareFailure } from '../../protocol/share/open-share.js';
import {
  AnyServerFileSchema,
  ServerFileSchema,
  readPageOnce,
  type ServerFile,
} from '../../protocol/share/server-files.js';
import { FORMAT, VERSION } from '../../protocol/version.js';

/** A failure that a server's arrival would cure. */
export class NoServerError extends FakeCmdError {
  constructor(cause: string) {
    super(
      'unreachable',
      `${cause}\nStart one on the other machine: fake-cmd-server <that machine's path to this folder>`,
    );
  }
}

/** A server's folders, as this host sees them. */
export interface ServerFolders {
  /** As the user named it. */
  dir: string;
  realDir: string;
  server: ServerFile;
  root: Folder;
  sessions: Folder;
  jobs: Folder;
}

/** Finds the files of the server that last ran in `dir`. It may not be alive. */
export async function discover(dir: string): Promise<ServerFolders> {
  const share = await openShare(dir);
  const opened: Folder[] = [];
  const open = async (parent: Folder, name: string): Promise<Folder> => {
    const folder = await parent.child(name);
    opened.push(folder);
    return folder;
  };
  try {
    const root = await open(share, ROOT);
    const server = await readServerFile(dir, root);
    return {
      dir,
      realDir: share.path,
      server,
      root,
      sessions: await open(root, SESSIONS),
      jobs: await open(root, JOBS),
    };
  } catch (error) {
    for (const folder of opened) void folder.close();
    throw explain(dir, error);
  } finally {
    void share.close();
  }
}

export async function closeFolders({ root, sessions, jobs }: ServerFolders): Promise<void> {
  await Promise.all([root.close(), sessions.close(), jobs.close()]);
}

async function readServerFile(dir: string, root: Folder): Promise<ServerFile> {
  const found = await readPageOnce(root, SERVER_FILE, AnyServerFileSchema);
  if (found && found.format !== FORMAT) {
    const older = found.format < FORMAT ? 'server' : 'client';
    throw new FakeCmdError(
      'unreachable',
      `the server in ${dir} (version ${printable(found.version)}) uses format ${found.format}, and this client (${VERSION}) format ${FORMAT}\nUpgrade fake-cmd on the ${older}'s machine.`,
    );
  }
  if (!v.is(ServerFileSchema, found))
    throw new NoServerError(`no server is running in ${dir}: its ${SERVER_FILE} is damaged`);
  return found;
}

function explain(dir: string, error: unknown): FakeCmdError {
  if (isGone(error)) return new NoServerError(`no server is running in ${dir}`);
  if (errorCode(error) !== 'EACCES') return shareFailure(dir, error);
  return new FakeCmdError(
    'unreachable',
    `can't open ${dir}/${ROOT}: permission denied\nIt is private to its server's user. Connect as that user, or have its owner authorize your key, which \`fake-cmd-client DIR key\` prints.`,
  );
}
