// Finds a server by its announcement, and decides whether that is the way to it.
import { ignore, sleep, withTimeout } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { processState } from '../../../common/machine.js';
import { chooseAnnouncement, type Announced } from '../../../protocol/files/announcement.js';
import { SERVERS } from '../../../protocol/files/layout.js';
import { FolderStore } from '../../../protocol/files/store.js';
import { ROOT } from '../../../protocol/share/layout.js';
import { openShare } from '../../../protocol/share/open-share.js';
import { describeServer } from '../../../protocol/share/server-files.js';
import { copyIdOf, movesWholeFiles } from '../../../protocol/share/whole-files.js';
import { OtherCopyError, SilentServerError } from '../dial-in-place.js';
import { NoServerError, explain } from '../discovery.js';
import { SHARE_TIMEOUT_MS, shareSilent, type Dialled, type DialRequest } from '../link.js';
import { dialAnnounced, type FoundServer } from './dial.js';

/** A refresh may be a write, so a client that waits for a server makes one only this often. */
const REFRESH_MS = 5000;
const TRIES = 5;
const RETRY_MS = 400;
const MAY_BE_LATE = '\nIf one has just started, this folder may not show it yet: add --wait 1m.';
const refreshedAt = new Map<string, number>();

async function look(store: FolderStore, path: string): Promise<Announced | undefined> {
  if (performance.now() - (refreshedAt.get(path) ?? -Infinity) < REFRESH_MS) return chooseAnnouncement(store);
  refreshedAt.set(path, performance.now());
  const afresh = (): Promise<Announced | undefined> =>
    store
      .refresh(SERVERS)
      .catch(ignore)
      .then(() => chooseAnnouncement(store));
  // An announcement can't be read while it is replaced, or while another client refreshes its folder.
  for (let tries = store.profile.cachesListings ? TRIES : 1; tries > 1; tries--) {
    const found = await afresh().catch(ignore);
    if (found) return found;
    await sleep(Math.random() * RETRY_MS);
  }
  return afresh();
}

async function find(dir: string): Promise<FoundServer> {
  const share = await openShare(dir);
  const wholeFiles = await movesWholeFiles(share);
  let store: FolderStore | undefined;
  try {
    store = await FolderStore.find(share, wholeFiles?.kind === 'synchronised');
    const server = await look(store, share.path);
    if (!server) throw new NoServerError(`no server is running in ${dir}`);
    const root = await share.child(ROOT);
    const copy = await copyIdOf(root).finally(() => root.close());
    const isComparable = server.copy !== undefined && (share.filesystem.isObjectStore || copy !== undefined);
    return {
      dir,
      realDir: share.path,
      store,
      server,
      wholeFiles,
      isSameCopy: isComparable ? copy === server.copy : undefined,
    };
  } catch (error) {
    background(store?.close());
    const failure = explain(dir, error);
    if (failure instanceof NoServerError && wholeFiles) failure.message += MAY_BE_LATE;
    throw failure;
  } finally {
    background(share.close());
  }
}

async function findInTime(dir: string): Promise<FoundServer> {
  const finding = find(dir);
  const found = await withTimeout(SHARE_TIMEOUT_MS, finding);
  if (found) return found;
  finding.then(({ store }) => store.close()).catch(ignore);
  throw shareSilent(dir);
}

async function whyAbsent(dir: string, server: Announced): Promise<NoServerError | undefined> {
  if (server.state !== 'serving') return new NoServerError(`no server is running in ${dir}: the last one was stopped`);
  if ((await processState(server)) !== 'dead') return undefined;
  return new NoServerError(`the server in ${dir} (${describeServer(server)}) shows no sign of life: it was killed`);
}

async function dialFound(request: DialRequest, found: FoundServer): Promise<Dialled> {
  try {
    const absence = await whyAbsent(found.dir, found.server);
    if (absence) throw absence;
    return await dialAnnounced(request, found);
  } catch (error) {
    background(found.store.close());
    if (error instanceof NoServerError) error.byFiles = true;
    throw error;
  }
}

export async function dialFiles(request: DialRequest): Promise<Dialled> {
  const found = await findInTime(request.target.dir).catch((error: unknown) => {
    if (error instanceof NoServerError && !request.target.previousServer)
      error.message += '\nA server before 0.3.0, or one with --transport in-place, does not answer by whole files.';
    throw error;
  });
  return dialFound(request, found);
}

/** After no server has answered in place. It throws that `failure` again unless whole files are the way. */
export async function dialFilesInstead(request: DialRequest, failure: NoServerError): Promise<Dialled> {
  const { dir } = request.target;
  if (failure.message === shareSilent(dir).message) throw failure;
  const found = await findInTime(dir).catch((error: unknown) => {
    if (error instanceof NoServerError && error.message.endsWith(MAY_BE_LATE)) failure.message += MAY_BE_LATE;
    throw failure;
  });
  const { server, wholeFiles, store, isSameCopy } = found;
  const mayBeAlive = (await whyAbsent(dir, server)) === undefined;
  const seemsOtherCopy = isSameCopy === undefined ? wholeFiles !== undefined && mayBeAlive : !isSameCopy;
  const isOtherCopy = failure instanceof OtherCopyError || seemsOtherCopy;
  // A session that has been in place knows that it has the server's copy.
  if (!server.inPlace || (isOtherCopy && !request.target.previousServer)) return dialFound(request, found);
  background(store.close());
  if (failure instanceof SilentServerError && mayBeAlive)
    failure.message += '\nIf it is running, the folder may carry only whole files: try --transport files.';
  throw failure;
}
