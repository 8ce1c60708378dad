import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Ports, RemotePort } from '../connection/forwarding.js';
import type { ProxyTask } from '../ssh-proxy/proxy.js';
import type { Stream } from '../terminal/user-io.js';
import type { Target } from '../foreground/shell.js';
import type { CommandTask } from '../foreground/run.js';

/** What ssh's arguments ask for. With neither a command nor `stdioPort`, it runs until it is stopped. */
export interface SshTask {
  kind: 'ssh';
  command?: CommandTask;
  forwards: Ports[];
  exitOnForwardFailure?: boolean;
  /** The port on the server that stdin and stdout are joined to. */
  stdioPort?: RemotePort;
}

/** One of the client's own commands, for each server. */
export interface TableWork {
  words: string[];
  /** It has been given `--json`, and prints a value. */
  printsJson: boolean;
}

export interface AllServersTask {
  kind: 'all';
  work: { spec: JobSpec } | TableWork;
  batchSize: number;
  delaySeconds: number;
  retries: number;
  json: boolean;
}

export type Task =
  | { kind: 'prompt'; keepState?: boolean; pty?: boolean }
  | { kind: 'line'; words: string[] }
  | CommandTask
  | AllServersTask
  | SshTask
  | ProxyTask;

export interface Printout {
  print: string;
  stream?: Stream;
}

/** What one start of the client is to do. */
export type Invocation = { target: Target; task: Task } | Printout;
