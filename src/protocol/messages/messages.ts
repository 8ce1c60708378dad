import * as v from 'valibot';
import { ShellChangesSchema, ShellReportSchema } from './shell-state.js';
import { FAILURE_KINDS } from '../../common/errors.js';
import { CountSchema, JobIdSchema, SignalSchema, TerminalSizeSchema } from './spec.js';
import { JobInfoSchema, LogStateSchema } from './requests.js';

const count = CountSchema;
const job = JobIdSchema;

/** The same in both directions. With `data`, the frame's bytes are the data; `end` closes one direction. */
const TunnelMessageSchema = v.object({
  type: v.literal('tunnel'),
  tunnel: count,
  event: v.picklist(['data', 'taken', 'end', 'reset']),
  bytes: v.optional(count),
});
export type TunnelMessage = v.InferOutput<typeof TunnelMessageSchema>;

export const ClientMessageSchema = v.variant('type', [
  v.object({ type: v.literal('request'), id: count, method: v.string(), params: v.unknown() }),
  /** The frame's bytes are the input. `widen` asks for a larger window, which the server may grant or not. */
  v.object({ type: v.literal('input'), job, widen: v.optional(v.boolean()) }),
  v.object({ type: v.literal('input-end'), job }),
  v.object({ type: v.literal('signal'), job, signal: SignalSchema }),
  v.object({ type: v.literal('resize'), job, size: TerminalSizeSchema }),
  /** The client has shown the job's output up to this offset. */
  v.object({ type: v.literal('shown'), job, offset: count }),
  /** The reader of the job's stdout has gone, as `head` does. */
  v.object({ type: v.literal('stdout-closed'), job }),
  /** The client stops reading: it has read all, leaves the job to go on, wants it ended, or wants its streams closed. */
  v.object({ type: v.literal('leave'), job, how: v.picklist(['done', 'detach', 'hang-up', 'disconnect']) }),
  /** The client has passed on so much more of a relay's output. Without `bytes`, it wants no more. */
  v.object({ type: v.literal('relay-taken'), relay: count, bytes: v.optional(count) }),
  TunnelMessageSchema,
  v.object({ type: v.literal('keepalive') }),
  v.object({ type: v.literal('goodbye') }),
]);
export type ClientMessage = v.InferOutput<typeof ClientMessageSchema>;
export type Leaving = Extract<ClientMessage, { type: 'leave' }>['how'];

export const ServerMessageSchema = v.variant('type', [
  v.object({ type: v.literal('result'), id: count, result: v.unknown() }),
  v.object({
    type: v.literal('failure'),
    id: count,
    kind: v.fallback(v.picklist(FAILURE_KINDS), 'refused'),
    message: v.string(),
  }),
  v.object({
    type: v.literal('job'),
    info: JobInfoSchema,
    queuePosition: v.optional(count),
    log: LogStateSchema,
    /** All of its output so far has been sent in `output` messages. */
    inline: v.optional(v.boolean()),
  }),
  /** What the request `shell-report` would give, sent ahead of the job's ending. It saves the client that round trip. */
  v.object({ type: v.literal('shell-report'), job, report: ShellReportSchema }),
  /** What the line `report` has changed besides its folder. Without that id, it is all of `lines`, after a reconnection. */
  v.object({
    type: v.literal('shell-changes'),
    report: v.optional(v.string()),
    version: v.number(),
    changes: v.optional(ShellChangesSchema),
    hint: v.optional(v.string()),
  }),
  /** The frame's bytes are what the session's shell, or its background, has printed between lines. */
  v.object({ type: v.literal('shell-output'), stream: v.picklist(['stdout', 'stderr']) }),
  /** The server has taken a Ctrl-C in the job's input as this press of the ladder, counting from 1, or with 0 as a key. */
  v.object({ type: v.literal('interrupted'), job, press: count }),
  /** The frame's bytes are the job's output from `offset` on. */
  v.object({ type: v.literal('output'), job, stream: v.picklist(['stdout', 'stderr']), offset: count }),
  /** As `output`, for a relay. Output that is no longer kept leaves a gap in the offsets, and may be followed by no bytes. */
  v.object({ type: v.literal('relayed'), relay: count, stream: v.picklist(['stdout', 'stderr']), offset: count }),
  /** This many more bytes of input may be sent. */
  v.object({ type: v.literal('input-taken'), job, bytes: count }),
  TunnelMessageSchema,
  v.object({ type: v.literal('farewell'), message: v.string() }),
]);
export type ServerMessage = v.InferOutput<typeof ServerMessageSchema>;
export type ShellChangesMessage = Extract<ServerMessage, { type: 'shell-changes' }>;
export type JobUpdate = Extract<ServerMessage, { type: 'job' }>;
export type RelayedMessage = Extract<ServerMessage, { type: 'relayed' }>;
export type OutputMessage = Extract<ServerMessage, { type: 'output' }>;

function problemOf({ type, expected, received, requirement, message }: v.BaseIssue<unknown>): string {
  if (expected === 'never') return 'this version does not know it';
  if (type === 'max_length') return `its length is ${received}, and the limit is ${requirement}`;
  if (type === 'max_value') return `it is ${received}, and the limit is ${requirement}`;
  if (type === 'min_value') return `it is ${received}, and the least is ${requirement}`;
  return message.slice(0, 200);
}

/** A validation error in words, with the field that it is about. */
export function describeIssue([issue]: [v.BaseIssue<unknown>, ...v.BaseIssue<unknown>[]]): string {
  const field = v.getDotPath(issue);
  const problem = problemOf(issue);
  return field ? `${field.slice(0, 200)}: ${problem}` : problem;
}
