import * as v from 'valibot';
import { printable } from '../../common/printable.js';
import { FileReader } from './file-reader.js';
import type { Folder } from './folder.js';
import { ID } from './layout.js';
import { PAGE } from './calls.js';

const id = v.pipe(v.string(), v.regex(ID));
const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

/** What every format's server.json has, so that any client can report a version mismatch. */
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
  /** As in the answer to `hello`, for a client that does not wait for that. Version 0.1.0 has none. */
  features: v.optional(v.array(v.string())),
  /** Which copy or mount of the folder the server uses, as `copyIdOf` gives it. */
  copy: v.optional(v.string()),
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
  /** The heartbeat is overwritten in place, so it can report this when no new file can be written. */
  shareFull: v.optional(v.boolean()),
  load: v.optional(v.object({ sessions: count, running: count, queued: count })),
  /** The id of a session whose files the server has made ahead. */
  spare: v.optional(id),
  /** It beats only for a while after the doorbell was rung, and while it has sessions. */
  onDemand: v.optional(v.boolean()),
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
