// What the login node and the agent on a compute node say to each other, over srun's stdin and stdout.
// Slurm holds output back until a line ends, and a site's prolog may print lines of its own, so each message is a marked line.
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import type { Ending } from '../../../../protocol/job/ending.js';
import type { JobSpec, Signal, TerminalSize } from '../../../../protocol/job/spec.js';
import type { LiveUsage } from '../../caps/types.js';
import type { Confinement, SandboxSettings } from '../../types.js';

/** fake-cmd may be upgraded while a job waits, so the two ends compare this. */
export const WIRE_FORMAT = 1;
/** Bytes of one stream that may be on their way. Both ends always read, so a signal never waits behind data. */
export const WINDOW_BYTES = 2 ** 20;

const MARK = 'fake-cmd:';

export type OutputName = 'stdout' | 'stderr';

export interface NodeOrder {
  /** The command's profile is the default one, and has its final limits. */
  settings: Omit<SandboxSettings, 'environment'>;
  spec: JobSpec;
  confinement?: Confinement;
}

export type ToNode =
  | { type: 'order'; order: NodeOrder }
  | { type: 'signal'; signal: Signal }
  | { type: 'resize'; size: TerminalSize }
  | { type: 'input'; base64: string }
  | { type: 'input-end' }
  | { type: 'taken'; stream: OutputName; bytes: number };

export type FromNode =
  | { type: 'hello'; format: number; job: string; node: string }
  | { type: 'refused'; message: string }
  | { type: 'started'; enforcement: string[]; memoryCap: number }
  | { type: 'output'; stream: OutputName; base64: string }
  | { type: 'taken'; bytes: number }
  | { type: 'usage'; usage: LiveUsage }
  /** After the last of the output. */
  | { type: 'ended'; ending: Ending };

export function encode(message: ToNode | FromNode): string {
  return `${MARK}${JSON.stringify(message)}\n`;
}

export function sender<Message extends ToNode | FromNode>(stream: Writable): (message: Message) => void {
  // That the other end has gone shows as the end of what it sends.
  stream.on('error', () => {});
  return (message) => void (stream.writable && stream.write(encode(message)));
}

function decode<Message>(line: string): Message | undefined {
  const start = line.indexOf(`${MARK}{`);
  try {
    return start < 0 ? undefined : (JSON.parse(line.slice(start + MARK.length)) as Message);
  } catch {
    // Cut short by the other end's death.
    return undefined;
  }
}

/** Resolves when the stream has ended. */
export function receive<Message extends ToNode | FromNode>(
  stream: Readable,
  take: (message: Message) => void,
): Promise<void> {
  const lines = createInterface({ input: stream }).on('line', (line) => {
    const message = decode<Message>(line);
    if (message) take(message);
  });
  return new Promise((resolve) => lines.once('close', resolve).on('error', () => resolve()));
}
