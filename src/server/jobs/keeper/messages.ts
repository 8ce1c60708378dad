import { mkdir } from 'node:fs/promises';
import * as v from 'valibot';
import { EndingSchema } from '../../../protocol/job/ending.js';
import { SignalSchema, TerminalSizeSchema } from '../../../protocol/job/spec.js';
import { LogStateSchema, ScreenSchema, UsageSchema, type JobInfo } from '../../../protocol/messages/requests.js';
import { Folder } from '../../../protocol/share/folder.js';
import type { SandboxSettings } from '../../sandbox/types.js';
import type { Pace, Work } from '../execution/types.js';

// A keeper outlives an upgrade of the server, so a later server has to go on understanding all of this.

export const KEEPER_FORMAT = 1;

/** What a server needs in order to start or find keepers. */
export interface KeeperSettings {
  /** The shared folder's real path. */
  dir: string;
  /** A private folder for their sockets. */
  sockets: string;
  containers: SandboxSettings;
}

/** Only ever from the server that started the keeper, which is of its own version. */
export interface Order extends KeeperSettings {
  work: Work;
  info: JobInfo;
  pace: Pace;
}

const bound = v.optional(v.number());

export const ToKeeperSchema = v.variant('type', [
  v.object({ type: v.literal('order'), order: v.custom<Order>((order) => typeof order === 'object') }),
  v.object({ type: v.literal('signal'), signal: SignalSchema }),
  v.object({ type: v.literal('stop'), signal: SignalSchema, graceMs: v.number() }),
  v.object({ type: v.literal('resize'), size: TerminalSizeSchema }),
  v.object({ type: v.literal('input') }),
  v.object({ type: v.literal('input-end') }),
  v.object({ type: v.literal('pace'), pace: v.object({ limit: bound, unreadFrom: bound, keep: bound }) }),
  v.object({ type: v.literal('screen') }),
  v.object({ type: v.literal('usage') }),
]);
export type ToKeeper = v.InferOutput<typeof ToKeeperSchema>;

export const FromKeeperSchema = v.variant('type', [
  v.object({ type: v.literal('hello'), format: v.number() }),
  v.object({ type: v.literal('pending'), slurmJob: v.string() }),
  v.object({
    type: v.literal('started'),
    enforcement: v.array(v.string()),
    slurm: v.optional(v.object({ job: v.string(), at: v.string() })),
  }),
  v.object({ type: v.literal('ended'), ending: v.optional(EndingSchema) }),
  v.object({ type: v.literal('recorded'), log: LogStateSchema }),
  v.object({ type: v.literal('share-full') }),
  v.object({ type: v.literal('usage'), usage: v.optional(UsageSchema) }),
  /** These two answer `input` and `screen`, in order. */
  v.object({ type: v.literal('taken') }),
  v.object({ type: v.literal('screen'), screen: v.optional(ScreenSchema) }),
]);
export type FromKeeper = v.InferOutput<typeof FromKeeperSchema>;

/** A socket's path may be only 107 bytes long, so it is reached through a descriptor of its folder. */
export async function withSocketPath<T>(sockets: string, job: string, use: (path: string) => Promise<T>): Promise<T> {
  await mkdir(sockets, { recursive: true, mode: 0o700 });
  const folder = await Folder.open(sockets);
  return folder.at(`${job}.sock`, use).finally(() => folder.close());
}
