// Reads from /proc what classify.ts needs to know of a process.
import { basename } from 'node:path';
import { readKernelFile } from '../../system/kernel-files.js';
import { handlesSignal, liveFolder, processStatus } from '../../system/processes.js';
import type { Leftover } from './classify.js';
import { type Descriptor, descriptorsOf } from './descriptors.js';
import { NamedPipes } from './named-pipes.js';

const BUSY_FOR_MS = 1000;

/** The command that the processes are left from. */
export interface Origin {
  /** The id of its session, and of its process group. */
  session: number;
  terminal: boolean;
  /** Its stdin, by its name in /proc. */
  input: string;
}

/** The program that bash last ran on the way to this process, which it names in the variable `_`. */
function ranByBash(folder: string): string {
  return /(?:^|\0)_=([^\0]*)/.exec(readKernelFile(`${folder}/environ`))?.[1] ?? '';
}

/** `(COMMAND) &` in bash ignores no signal, so it is known by being a subshell, or the very program that bash ran. */
function startedByBash(folder: string, ran: string): boolean {
  const [program = '', script] = readKernelFile(`${folder}/cmdline`).split('\0');
  return /(^-?|\/)bash$/.test(program) || ran === program || ran === script || ran.endsWith(`/${program}`);
}

function hadInput(descriptors: Descriptor[], input: string): boolean {
  const stdin = descriptors.find(({ number }) => number === 0)?.name;
  if (stdin !== '/dev/null') return stdin === undefined || (stdin !== input && stdin.startsWith('socket:'));
  const own = new Set(descriptors.flatMap(({ name, writable }) => (writable ? name : [])));
  return descriptors.some(({ name }) => name.startsWith('pipe:') && name !== input && !own.has(name));
}

/** Looks at one command's leftovers again and again, and remembers when each last used the processor. */
export class Inspector {
  #activity = new Map<number, { cpuSeconds: number; at: number }>();

  constructor(
    private readonly origin: Origin,
    private readonly namedPipes = new NamedPipes(origin.input),
  ) {}

  /** Leaves out those that have ended meanwhile. */
  async inspect(pids: number[]): Promise<Leftover[]> {
    const { session, terminal, input } = this.origin;
    const before = this.#activity;
    this.#activity = new Map();
    this.namedPipes.beginLook();
    const leftovers: Leftover[] = [];
    for (const pid of pids) {
      const status = processStatus(pid);
      if (!status || status.dead) continue;
      const { parent, group, cpuSeconds } = status;
      const last = before.get(pid);
      const at = last?.cpuSeconds === cpuSeconds ? last.at : performance.now();
      this.#activity.set(pid, { cpuSeconds, at });
      const folder = liveFolder(status);
      const ignores = handlesSignal(status, 'SigIgn');
      const descriptors = descriptorsOf(folder);
      const ran = ranByBash(folder);
      const waitsIn = readKernelFile(`${folder}/wchan`);
      const stdin = descriptors.find(({ number, writable, name }) => number === 0 && !writable && name !== input)?.name;
      leftovers.push({
        pid,
        parent,
        group,
        // A terminal hangs up only its foreground group, so the jobs of an interactive shell go on, as over ssh.
        detached: status.session !== session || (terminal && group !== session),
        // Node and torchrun stop ignoring SIGHUP as they start.
        ignoresHangUp: ignores('SIGHUP') || basename(ran) === 'nohup',
        asynchronous: ignores('SIGINT') && ignores('SIGQUIT'),
        unknownStart: !ignores('SIGQUIT') && !startedByBash(folder, ran),
        hadInput: hadInput(descriptors, input),
        busy: status.runnable || performance.now() - at < BUSY_FOR_MS || /pipe_w/.test(waitsIn),
        reads: [
          ...(stdin?.startsWith('pipe:') ? [{ pipe: stdin, named: false }] : []),
          ...(await this.namedPipes.readBy(status, descriptors)).map((pipe) => ({ pipe, named: true })),
        ],
        hadNamedPipe: await this.namedPipes.wasGivenOne(status, descriptors),
        opensNamedPipe: /wait_for_partner|fifo_open/.test(waitsIn),
        writes: descriptors.flatMap(({ name, writable }) => (writable ? name : [])),
      });
    }
    return leftovers;
  }
}
