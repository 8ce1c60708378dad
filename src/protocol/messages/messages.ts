import * as v from 'valibot';
import { FAILURE_KINDS } from '../errors.js';
import { JobIdSchema, SignalSchema, TerminalSizeSchema } from '../job/spec.js';
import { TunnelMessageSchema } from '../session/tunnels.js';
import { JobInfoSchema, LogStateSchema } from './requests.js';

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const job = JobIdSchema;

export const ClientMessageSchema = v.variant('type', [
  v.object({ type: v.literal('request'), id: count, method: v.string(), params: v.unknown() }),
  /** The frame's bytes are the input. */
  v.object({ type: v.literal('input'), job }),
  v.object({ type: v.literal('input-end'), job }),
  v.object({ type: v.literal('signal'), job, signal: SignalSchema }),
  v.object({ type: v.literal('resize'), job, size: TerminalSizeSchema }),
  /** The client has shown the job's output up to this offset. */
  v.object({ type: v.literal('shown'), job, offset: count }),
  /** The client stops reading: it has read all, leaves the job to go on, or wants it ended. */
  v.object({ type: v.literal('leave'), job, how: v.picklist(['done', 'detach', 'hang-up']) }),
  TunnelMessageSchema,
  v.object({ type: v.literal('keepalive') }),
  v.object({ type: v.literal('goodbye') }),
]);
export type ClientMessage = v.InferOutput<typeof ClientMessageSchema>;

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
  }),
  /** This many more bytes of input may be sent. */
  v.object({ type: v.literal('input-taken'), job, bytes: count }),
  TunnelMessageSchema,
  v.object({ type: v.literal('farewell'), message: v.string() }),
]);
export type ServerMessage = v.InferOutput<typeof ServerMessageSchema>;
export type JobUpdate = Extract<ServerMessage, { type: 'job' }>;

/** A schema's complaint, with the field that it is about. */
export function describeIssue([issue]: [v.BaseIssue<unknown>, ...v.BaseIssue<unknown>[]]): string {
  const field = v.getDotPath(issue);
  const problem = issue.expected === 'never' ? 'this version does not know it' : issue.message.slice(0, 200);
  return field ? `${field.slice(0, 200)}: ${problem}` : problem;
}
