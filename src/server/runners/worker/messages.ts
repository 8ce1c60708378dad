// A worker is another process that runs a job for the server: a keeper, or the agent on a Slurm node. Either may be of
// another version than the server, after an upgrade, so no name in these messages may change.
import { createInterface } from 'node:readline';
import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import * as v from 'valibot';
import { ignore } from '../../../common/async.js';
import { EndingSchema } from '../../../protocol/messages/ending.js';
import { LogStateSchema, ScreenSchema, UsageSchema } from '../../../protocol/messages/requests.js';
import { SignalSchema, TerminalSizeSchema } from '../../../protocol/messages/spec.js';
import { Channel, type ChannelListener } from '../../../protocol/session/channel.js';

/** The server sends nothing to a worker whose `hello` has another format. */
export const WORKER_FORMAT = 1;

const number = v.optional(v.number());
const text = v.optional(v.string());
const stream = v.picklist(['stdout', 'stderr']);

export const ToWorkerSchema = v.variant('type', [
  /** The job to run: a `KeeperOrder` or an `AgentOrder`. */
  v.object({ type: v.literal('order'), order: v.custom<object>((order) => typeof order === 'object') }),
  v.object({ type: v.literal('signal'), signal: SignalSchema }),
  v.object({ type: v.literal('stop'), signal: SignalSchema, graceMs: v.number() }),
  v.object({ type: v.literal('resize'), size: TerminalSizeSchema }),
  v.object({ type: v.literal('input') }),
  v.object({ type: v.literal('input-end') }),
  v.object({ type: v.literal('screen') }),
  v.object({ type: v.literal('usage') }),
  v.object({ type: v.literal('reads-keys') }),
  /** Flow control: `pace` for a keeper, which writes the log itself, and `taken` for an agent, which sends `output`. */
  v.object({ type: v.literal('pace'), pace: v.object({ limit: number, unreadFrom: number, keep: number }) }),
  v.object({ type: v.literal('taken'), stream, bytes: v.number() }),
]);
export type ToWorker = v.InferOutput<typeof ToWorkerSchema>;

export const FromWorkerSchema = v.variant('type', [
  /** An agent names its Slurm job and its node. */
  v.object({ type: v.literal('hello'), format: v.number(), job: text, node: text }),
  v.object({ type: v.literal('pending'), slurmJob: v.string() }),
  v.object({
    type: v.literal('started'),
    enforcement: v.array(v.string()),
    slurm: v.optional(v.object({ job: v.string(), at: v.string() })),
    memoryCap: number,
  }),
  v.object({ type: v.literal('output'), stream }),
  v.object({
    type: v.literal('ended'),
    ending: v.optional(EndingSchema),
    shellReport: v.optional(v.unknown()),
    stopped: v.optional(v.boolean()),
  }),
  v.object({ type: v.literal('recorded'), log: LogStateSchema }),
  v.object({ type: v.literal('share-full') }),
  v.object({ type: v.literal('usage'), usage: v.optional(UsageSchema) }),
  v.object({ type: v.literal('reads-keys'), answer: v.boolean() }),
  /** These two answer `input` and `screen`, in order. */
  v.object({ type: v.literal('taken'), bytes: number }),
  v.object({ type: v.literal('screen'), screen: v.optional(ScreenSchema) }),
]);
export type FromWorker = v.InferOutput<typeof FromWorkerSchema>;

export type Sender<Message> = Pick<Channel<unknown, Message>, 'send'>;
/** Opens one end of the connection between the server and a worker. */
export type Transport = <In, Out>(schema: v.GenericSchema<unknown, In>, listener: ChannelListener<In>) => Sender<Out>;

export function overSocket(socket: Socket): Transport {
  return (schema, { message, close }) => {
    socket.once('close', () => close());
    return new Channel(socket, schema, { message, close: () => socket.destroy() });
  };
}

const MARK = 'fake-cmd:';

function parseLine(line: string): { base64?: string } | undefined {
  const start = line.indexOf(`${MARK}{`);
  try {
    return start < 0 ? undefined : JSON.parse(line.slice(start + MARK.length));
  } catch {
    // The other end died in mid-line.
    return undefined;
  }
}

/** For srun, which holds output back until a line ends. Each line is marked, since a site's prolog may print its own. */
export function overLines(input: Readable, output: Writable): Transport {
  return (schema, { message, close }) => {
    const lines = createInterface({ input }).on('close', close).on('error', close);
    lines.on('line', (line) => {
      const json = parseLine(line);
      const parsed = v.safeParse(schema, json);
      if (parsed.success) message(parsed.output, Buffer.from(json?.base64 ?? '', 'base64'));
    });
    // A write fails when the other end has gone, and the end of `input` reports that.
    output.on('error', ignore);
    return {
      send(sent, bytes) {
        if (output.writable) output.write(`${MARK}${JSON.stringify({ ...sent, base64: bytes?.toString('base64') })}\n`);
      },
    };
  };
}
