// A fork of Node stops the server, and then costs it a fault for each page that it writes. A shell's fork is small, so
// a shell stays to start one chain again and again. The chain is its argv; its orders hold only the server's own paths.
import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import type { Writable } from 'node:stream';
import { deferred, ignore } from '../../../../protocol/deadline.js';
import { shellWord } from '../../../../protocol/job/spec.js';
import { HELPER_OPTIONS, SH } from '../../system/programs.js';
import type { Death } from '../types.js';
import { reportedCpuSeconds } from './chain.js';
import { KILLED, type Launched, type LaunchOrder, MAX_REPORT_LENGTH } from './launch.js';

/** For a command that is ending, the one after it, and the spare. */
const MOST_RESIDENTS = 3;
const IDLE_LIFE_MS = 30_000;

/** A launcher dies with its parent, and this makes the parent die with the server. */
const TIE = '{ read -r line <&3; kill -s KILL 0; } >/dev/null 2>&1 & exec 3<&-\n';
const LEAVE = 'kill $!; wait; exit\n';

/** `mark` sets the shell's own lines apart from the chain's, which can't know it. */
function orderText({ stdio: [stdin, stdout, stderr], script, entrances }: LaunchOrder, mark: string): string {
  const ours = `/proc/${process.pid}/fd`;
  const steps = [
    `exec </dev/null >${ours}/${stdout} 3<${ours}/${script} 4>${ours}/${stderr} 5<${ours}/${stdin}`,
    `cd -P /proc/self && echo "${mark} pid \${PWD##*/}" >&2 && cd /`,
    ...entrances.map((entrance) => `echo 0 >${shellWord(entrance)}`),
    'exec "$@"',
  ];
  return `(${steps.join(' && ')}); echo "${mark} status $?" >&2\n`;
}

/** A status above 128 is the command's own if the init lived to report its times. */
function launcherDeath(status: number, report: string): Death {
  return status > 128 && reportedCpuSeconds(report) === null ? { signal: status - 128 } : { exitCode: status };
}

class Resident {
  state: 'idle' | 'busy' | 'leaving' = 'idle';
  readonly gone: Promise<unknown>;
  readonly #shell: ChildProcess;
  readonly #expiry = setTimeout(() => this.state === 'idle' && this.dismiss(), IDLE_LIFE_MS).unref();
  #listener: { heard(text: string): void; died(): void } | undefined;

  constructor(
    readonly chain: string,
    { closeInherited, argv }: LaunchOrder,
  ) {
    const [file = '', ...args] = [...closeInherited, SH, '-s', '--', ...argv];
    const shell = (this.#shell = spawn(file, args, { ...HELPER_OPTIONS, stdio: ['pipe', 'ignore', 'pipe', 'pipe'] }));
    shell.stdin?.on('error', ignore).write(TIE);
    shell.stderr?.setEncoding('utf8').on('data', (text: string) => this.#listener?.heard(text));
    this.gone = new Promise((resolve) => shell.once('exit', resolve).on('error', resolve)).then(() => {
      this.state = 'leaving';
      (shell.stdio?.[3] as Writable | undefined)?.destroy();
      this.#listener?.died();
    });
  }

  /** Undefined if nothing was started. */
  launch(order: LaunchOrder): Promise<Launched | undefined> {
    const mark = randomUUID();
    const ownLine = new RegExp(`${mark} (pid|status) (\\d+)\\n`, 'g');
    const [launched, ended] = [deferred<Launched | undefined>(), deferred<Death>()];
    const end = (death: Death): void => {
      this.#listener = undefined;
      if (this.state === 'busy') this.state = 'idle';
      this.#expiry.refresh();
      // What a killed launcher leaves may take a moment to die, and could still write to the report.
      if ('signal' in death) this.dismiss();
      launched.resolve(undefined);
      ended.resolve(death);
    };
    let report = '';
    const heard = (text: string): void => {
      const ownLines = [...(report += text).matchAll(ownLine)];
      order.onReport((report = report.replace(ownLine, '').slice(-MAX_REPORT_LENGTH)));
      for (const [, kind, number] of ownLines) {
        if (kind === 'status') end(launcherDeath(Number(number), report));
        else launched.resolve({ pid: Number(number), ended: ended.promise, reportEnded: ended.promise });
      }
    };
    this.state = 'busy';
    this.#listener = { heard, died: () => end(KILLED) };
    this.#shell.stdin?.write(orderText(order, mark));
    return launched.promise;
  }

  dismiss(): void {
    if (this.state !== 'leaving') this.#shell.stdin?.end(LEAVE);
    this.state = 'leaving';
  }
}

export class Residents {
  readonly #all = new Set<Resident>();
  #closed = false;

  /** Undefined if none is free, or it could not open the server's descriptors. Nothing has been started then. */
  async launch(order: LaunchOrder): Promise<Launched | undefined> {
    const chain = JSON.stringify(order.argv);
    const idle = [...this.#all].filter(({ state }) => state === 'idle');
    const fitting = idle.find((resident) => resident.chain === chain);
    if (fitting) return fitting.launch(order);
    const staying = [...this.#all].filter(({ state }) => state !== 'leaving').length;
    if (this.#closed || (staying >= MOST_RESIDENTS && !idle[0])) return undefined;
    if (staying >= MOST_RESIDENTS) idle[0]?.dismiss();
    const resident = new Resident(chain, order);
    this.#all.add(resident);
    void resident.gone.then(() => this.#all.delete(resident));
    return resident.launch(order);
  }

  /** Call once the containers have gone. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const resident of this.#all) resident.dismiss();
    await Promise.all([...this.#all].map(({ gone }) => gone));
  }
}
