import * as v from 'valibot';
import { CountSchema, JobIdSchema, TextSchema } from './spec.js';

const nothing = v.object({});
const label = v.pipe(v.string(), v.maxLength(64));

/** The most of its log that the server gives in one answer, and so the most that `server_log` shows of the past. */
export const LOG_WINDOW_BYTES = 256 * 1024;

/** `name` is in camelCase, and `value` is as a user writes it. Null forgets what the server was told of that option. */
const OptionChangeSchema = v.strictObject({ name: label, value: v.nullable(TextSchema) });
export type OptionChange = v.InferOutput<typeof OptionChangeSchema>;

const RESTART_FIELDS = {
  changes: v.pipe(v.array(OptionChangeSchema), v.maxLength(256)),
  /** Where relative paths start, if not in the folder that the session starts in. */
  cwd: v.optional(TextSchema),
  /** The client would still get in if the folder were private to the server's user. */
  ownsFolder: v.boolean(),
};

/** A place in the server's log. `file` is an inode, which stays the same when the log is rotated. */
const LogCursorSchema = v.object({ file: label, offset: CountSchema });
export type LogCursor = v.InferOutput<typeof LogCursorSchema>;

/** The requests that are about the server itself. */
export const SERVER_REQUESTS = {
  shutdown: { params: nothing, result: nothing },
  /** Fails as `restart` would before it stops anything. `ending` counts the commands that a restart would end now. */
  'restart-check': {
    params: v.strictObject(RESTART_FIELDS),
    result: v.object({ ending: CountSchema, warnings: v.array(v.string()) }),
  },
  /**
   * The server that accepts it never answers. The client repeats it to the next one, which knows the outcome by the id in
   * `restart`. `server` is the id in server.json, so that no other server acts on it. With `failure`, the old settings are back.
   */
  restart: {
    params: v.strictObject({ ...RESTART_FIELDS, restart: JobIdSchema, server: label }),
    result: v.object({ failure: v.nullable(v.string()), warnings: v.array(v.string()) }),
  },
  /** Without a cursor, the newest lines. With one, those after it, for which the server waits a while. */
  'server-log': {
    params: v.object({ cursor: v.optional(LogCursorSchema) }),
    /** `skipped`: there were lines before these that are left out. */
    result: v.object({ lines: v.array(v.string()), cursor: LogCursorSchema, skipped: v.boolean() }),
  },
} as const;
