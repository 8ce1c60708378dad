// Where no lock or heartbeat can cross the folder, each server says in a file of its own that it is there.
import * as v from 'valibot';
import { ignore } from '../../common/async.js';
import { PAGE } from '../share/calls.js';
import { isGone } from '../share/filesystem.js';
import type { Folder } from '../share/folder.js';
import { ID } from '../share/layout.js';
import { HeartbeatSchema, ServerFileSchema, parseJson } from '../share/server-files.js';
import { SERVERS } from './layout.js';
import { FolderStore, type FileStore } from './store.js';

/** Only so many are read, since anyone who can write to the folder could make more. */
const MOST_ANNOUNCEMENTS = 32;

export const AnnouncementSchema = v.object({
  ...ServerFileSchema.entries,
  ...v.pick(HeartbeatSchema, ['beat', 'shareFull', 'load']).entries,
  /** `starting`: it is finding out whether another server is alive. */
  state: v.picklist(['starting', ...HeartbeatSchema.entries.state.options]),
  /** The ids of the last servers that used its state folder. Only of those does it know which commands they ran. */
  follows: v.array(v.string()),
  /** It also answers in place. */
  inPlace: v.boolean(),
  /** It sees new files only when its doorbell is rung. */
  wantsRings: v.boolean(),
  /** Its files may take many seconds to leave its machine. */
  delaysWrites: v.boolean(),
});
export type Announcement = v.InferOutput<typeof AnnouncementSchema>;

export interface Announced extends Announcement {
  /** The name of its file, which a server passes on to the next with the same state folder. */
  file: string;
}

/** Undefined for one that is torn or gone. */
export async function readAnnouncement(store: FileStore, file: string): Promise<Announced | undefined> {
  const bytes = await store.read(SERVERS, file, Buffer.alloc(PAGE)).catch((error: unknown) => {
    if (!isGone(error)) throw error;
  });
  const found = bytes ? parseJson(bytes, AnnouncementSchema) : undefined;
  return found && { ...found, file };
}

/** Of two servers, the one that started later keeps the folder. */
export function outranks(a: Announcement, b: Announcement): boolean {
  return a.generation === b.generation ? a.id > b.id : a.generation > b.generation;
}

/** The highest in rank comes first. */
export async function readAnnouncements(store: FileStore): Promise<Announced[]> {
  const files = (await store.list(SERVERS)).filter((name) => ID.test(name.toLowerCase())).slice(0, MOST_ANNOUNCEMENTS);
  const found = await Promise.all(files.map((file) => readAnnouncement(store, file).catch(ignore)));
  return found.filter((each) => each !== undefined).sort((a, b) => (outranks(a, b) ? -1 : 1));
}

/** The server that a client is to use, or else the last one that stopped. */
export async function chooseAnnouncement(store: FileStore): Promise<Announced | undefined> {
  const found = (await readAnnouncements(store)).filter(({ state }) => state !== 'starting');
  return found.find(({ state }) => state === 'serving') ?? found[0];
}

/** As `chooseAnnouncement`, with a fresh look at the share. It fails with ENOENT where no server has announced itself. */
export async function findAnnouncement(share: Folder): Promise<Announced | undefined> {
  const store = await FolderStore.find(share, false);
  try {
    await store.refresh(SERVERS);
    return await chooseAnnouncement(store);
  } finally {
    await store.close();
  }
}
