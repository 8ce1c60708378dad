// Starts the first process of a container's chain.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import type { Writable } from 'node:stream';
import { ignore } from '../../../../protocol/deadline.js';
import type { Stdio } from '../../streams/stdio.js';
import { HELPER_OPTIONS, SH } from '../../system/programs.js';
import type { Death } from '../types.js';

export const KILLED = { signal: constants.signals.SIGKILL };
/** Far more than any launcher says. */
export const MAX_REPORT_LENGTH = 16_384;

const ENTER = 'while [ "$1" != -- ]; do echo 0 >"$1" || exit; shift; done; shift; exec "$@"';

export interface LaunchOrder {
  argv: string[];
  /** Goes before any program that the server starts. */
  closeInherited: string[];
  /** The files through which it enters its cgroups. */
  entrances: string[];
  /** These stay the caller's. The script's may be closed once the launch has resolved. */
  stdio: Stdio['descriptors'];
  script: number;
  input: Buffer | undefined;
  /** Told the end of all that the chain has reported, each time that it grows. */
  onReport(text: string): void;
}

export interface Launched {
  pid: number;
  ended: Promise<Death>;
  reportEnded: Promise<unknown>;
}

export async function launchDirectly(order: LaunchOrder): Promise<Launched> {
  const { argv, closeInherited, entrances, script, input, onReport } = order;
  const [stdin, stdout, stderr] = order.stdio;
  const enter = entrances.length > 0 ? [SH, '-c', ENTER, 'sh', ...entrances, '--'] : [];
  const [file = '', ...args] = [...closeInherited, ...enter, ...argv];
  const child = spawn(file, args, {
    ...HELPER_OPTIONS,
    stdio: ['ignore', stdout, 'pipe', script, stderr, stdin, input ? 'pipe' : 'ignore'],
  });
  if (child.pid === undefined) throw (await once(child, 'error'))[0];
  (child.stdio.at(6) as Writable | null)?.on('error', ignore).end(input);
  let report = '';
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    onReport((report = (report + text).slice(-MAX_REPORT_LENGTH)));
  });
  return {
    pid: child.pid,
    ended: new Promise((resolve) =>
      child.once('exit', (exitCode, signal) =>
        resolve(exitCode === null ? { signal: constants.signals[signal ?? 'SIGKILL'] } : { exitCode }),
      ),
    ),
    reportEnded: new Promise((resolve) => child.once('close', resolve)),
  };
}
