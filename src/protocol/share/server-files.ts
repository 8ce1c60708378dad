import * as v from 'valibot';
import { printable } from '../printable.js';
import { FileReader } from './file-reader.js';
import type { Folder } from './folder.js';
import { ID } from './layout.js';
import { PAGE } from './read-buffers.js';

const id = v.pipe(v.string(), v.regex(ID));
const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

/** What every format's server.json has, so that any client can name a mismatch. */
export const AnyServerFileSchema = v.looseObject({ format: v.number(), version: v.string() });

export const ServerFileSchema = v.object({
  ...AnyServerFileSchema.entries,
  id,
  /** Which file in server.lock is this server's. */
  generation: count,
  publicKey: v.string(),
  trust: v.picklist(['owner', 'folder', 'keys']),
  host: v.string(),
  user: v.string(),
  pid: count,
  /** Equal for processes that can see each other's pid. */
  machine: v.string(),
  startedAt: v.string(),
});
export type ServerFile = v.InferOutput<typeof ServerFileSchema>;

export function describeServer({ user, host, pid, startedAt }: ServerFile): string {
  return printable(`${user} on ${host}, pid ${pid}, since ${startedAt}`);
}

export const HeartbeatSchema = v.object({
  server: id,
  generation: count,
  beat: count,
  /** `restarting`: it has stopped, and its clients should wait for the next. */
  state: v.picklist(['serving', 'restarting', 'stopped']),
  /** Written in place, so it can be said when nothing else can. */
  shareFull: v.optional(v.boolean()),
  load: v.optional(v.object({ sessions: count, running: count, queued: count })),
});
export type Heartbeat = v.InferOutput<typeof HeartbeatSchema>;

export const BEAT_MS = 1000;

/** JSON, padded with spaces to a page, so that the file's size never changes. */
export function encodePage(value: unknown): Buffer {
  const page = Buffer.alloc(PAGE, ' ');
  page.write(`${JSON.stringify(value)}\n`);
  return page;
}

/** Undefined for a page that is torn, or isn't what it should be. */
export function readPage<Schema extends v.GenericSchema>(
  file: FileReader,
  schema: Schema,
): Promise<v.InferOutput<Schema> | undefined> {
  return file.read(0, PAGE, (bytes) => parseJson(bytes, schema));
}

export function readPageOnce<Schema extends v.GenericSchema>(
  root: Folder,
  name: string,
  schema: Schema,
): Promise<v.InferOutput<Schema> | undefined> {
  const file = new FileReader(root, name);
  return readPage(file, schema).finally(() => file.close());
}

export function parseJson<Schema extends v.GenericSchema>(
  bytes: Buffer,
  schema: Schema,
): v.InferOutput<Schema> | undefined {
  try {
    return v.parse(schema, JSON.parse(bytes.toString()));
  } catch {
    return undefined;
  }
}
