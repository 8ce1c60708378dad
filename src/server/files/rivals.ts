// No lock crosses a folder that moves whole files, so servers find each other by their announcements.
import { join } from 'node:path';
import * as v from 'valibot';
import { ignore, withTimeout } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { readState, writeState } from '../../common/local-folders.js';
import { processState } from '../../common/machine.js';
import { readAnnouncements, type Announced, type Announcement } from '../../protocol/files/announcement.js';
import { SERVERS, inboxOf } from '../../protocol/files/layout.js';
import { ring } from '../../protocol/files/outbox.js';
import type { FileStore } from '../../protocol/files/store.js';
import { FIRST_ANSWER_MS } from '../../protocol/files/timing.js';
import { ID, newId } from '../../protocol/share/layout.js';
import { describeServer, encodePage } from '../../protocol/share/server-files.js';
import { alreadyServed } from '../lock/generation.js';
import type { LockRequest } from '../lock/server-lock.js';

const LOOK_MS = 1000;
/** Through a slow folder, a server that is alive answers a newcomer within this time. */
const SLOW_ANSWER_MS = 60_000;

const LineageSchema = v.object({
  format: v.literal(1),
  file: v.pipe(v.string(), v.regex(ID)),
  generation: v.number(),
  servers: v.array(v.string()),
});
/** What the servers of one state folder pass on: their announcement's name, and the last generation and ids. */
export type Lineage = v.InferOutput<typeof LineageSchema>;

export async function readLineage(state: string): Promise<Lineage> {
  return (
    (await readState(join(state, 'announced.json'), LineageSchema)) ?? {
      format: 1,
      file: newId(),
      generation: 0,
      servers: [],
    }
  );
}

export function writeLineage(state: string, lineage: Lineage): Promise<void> {
  return writeState(join(state, 'announced.json'), lineage);
}

/** The announced servers that no lock keeps apart from this one. `trustsLock`: the folder is not known to be copied. */
export async function findRivals(store: FileStore, own: Announcement, trustsLock: boolean): Promise<Announced[]> {
  await store.refresh(SERVERS).catch(ignore);
  return (await readAnnouncements(store).catch(() => [])).filter(({ id, inPlace, copy }) => {
    const sharesLock = inPlace && own.inPlace && (trustsLock || copy === own.copy);
    return id !== own.id && !own.follows.includes(id) && !sharesLock;
  });
}

/** Has those that see no new file by themselves look at the announcements. */
export async function ringRivals(store: FileStore, own: Announcement, rivals: Announced[]): Promise<void> {
  for (const { id } of rivals.filter(({ wantsRings }) => wantsRings))
    await ring(store, inboxOf(id), `server ${own.id} ${own.beat} ${own.state}`).catch(ignore);
}

/** Asks each rival to show that it is alive, and rejects if one does. Nothing of theirs is touched before that is clear. */
export async function outwaitRivals(
  { store, rootPath, trustsLock }: { store: FileStore; rootPath: string; trustsLock: boolean },
  own: Announcement,
  { log, stopped }: LockRequest,
): Promise<void> {
  const serving = (await findRivals(store, own, trustsLock)).filter(({ state }) => state === 'serving');
  const states = await Promise.all(serving.map(processState));
  const rivals = serving.filter((_, index) => states[index] !== 'dead');
  if (!rivals[0]) return;
  log(
    'waiting',
    `another server (${describeServer(rivals[0])}) has announced itself here; making sure that it has gone`,
  );
  await store.write(SERVERS, own.id, [encodePage(own)]);
  try {
    const isQuick = !own.inPlace && store.profile.cachesListings && rivals.every(({ wantsRings }) => wantsRings);
    for (
      const until = performance.now() + (isQuick ? FIRST_ANSWER_MS.quick : SLOW_ANSWER_MS);
      performance.now() < until;
    ) {
      // A client's ring may take the place of this one.
      await ringRivals(store, own, rivals);
      if (await withTimeout(LOOK_MS, stopped)) throw new FakeCmdError('failed', 'it was stopped before it had started');
      const now = await findRivals(store, own, trustsLock);
      const changed = now.filter(({ id, beat }) => rivals.some((before) => before.id === id && before.beat < beat));
      const alive = changed.find(({ state }) => state === 'serving');
      if (alive) throw alreadyServed({ path: rootPath }, alive);
      if (changed.length === rivals.length) return;
    }
  } finally {
    await store.remove(SERVERS, own.id).catch(ignore);
  }
}
