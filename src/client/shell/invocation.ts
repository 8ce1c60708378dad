import { FakeCmdError } from '../../protocol/errors.js';
import type { Command, JobSpec } from '../../protocol/job/spec.js';

/** Which server to reach, and how. */
export interface Target {
  dir: string;
  idPrefix?: string;
  waitSeconds?: number;
  serverKey?: string;
}

export interface CommandTask {
  kind: 'command';
  spec: JobSpec;
  encoding?: string;
  /** A terminal, in which Ctrl-C is a key like any other, as with ssh. */
  pty?: boolean;
  noInput?: boolean;
  /** To say before it starts. */
  notice?: string;
}

export interface FleetTask {
  kind: 'all';
  spec: JobSpec;
  batchSize: number;
  delaySeconds: number;
  retries: number;
  json: boolean;
}

export type Task = { kind: 'prompt' } | { kind: 'line'; words: string[] } | CommandTask | FleetTask;

/** What one start of the client is to do. */
export type Invocation = { target: Target; task: Task } | { print: string };

/** After `--` on the command line, a single word is a shell line and several are an exact argv. */
export function commandFromWords(words: string[]): Command {
  const [line] = words;
  if (line === undefined) throw new FakeCmdError('usage', 'expected a command after --');
  return words.length === 1 ? { kind: 'line', line } : { kind: 'argv', argv: words };
}
