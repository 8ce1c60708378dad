// Finds which of a command's processes read a named pipe, or once did. `sort -o out fifo` closes its pipe when it has
// read all, and does most of its work after that, so a look at the command's end alone would miss it.
import { basename } from 'node:path';
import { sleep, withTimeout } from '../../../../common/async.js';
import { onShare } from '../../../../protocol/share/calls.js';
import { carefulStat } from '../../../../protocol/share/careful-stat.js';
import { readKernelFile } from '../../system/kernel-files.js';
import { liveFolder, processStatus, type ProcessStatus } from '../../system/processes.js';
import { type Descriptor, descriptorsOf } from './descriptors.js';

/** The file may be on a share that has stopped answering. */
const STAT_TIMEOUT_MS = 200;
/** While the command runs, the pause between looks is this fraction of its age, within these bounds. */
const PAUSE_FRACTION = 1 / 4;
const SHORTEST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 30_000;
const MOST_PROCESSES = 64;
const MOST_ARGUMENTS = 16;
/** To the server, such a path would name one of its own descriptors. */
const OWN_DESCRIPTOR = /^\/(?:dev\/(?:fd\/|std)|proc\/)/;

/** Running commands are looked at one at a time, so that a mount which hangs holds one thread and no more. */
let latestLook: Promise<unknown> = Promise.resolve();

const identityOf = ({ pid, startTime }: ProcessStatus): string => `${pid} ${startTime}`;

/** Whether a descriptor may be the reading end of a named pipe. Such a pipe has a path, and no position. */
function isCandidate(folder: string, { number, name, writable }: Descriptor): boolean {
  if (writable || !name.startsWith('/') || name === '/dev/null') return false;
  return !/^pos:\s*[1-9]/.test(readKernelFile(`${folder}/fdinfo/${number}`));
}

export class NamedPipes {
  /** Each path is asked about once, however slow the answer. Only the answers of this look and the last are kept. */
  #answers = new Map<string, Promise<boolean>>();
  #lastAnswers = new Map<string, Promise<boolean>>();
  readonly #readers = new Set<string>();

  /** `input` is the command's own stdin, which does not count. */
  constructor(private readonly input: string) {}

  /** Notes the readers among a running command's processes, until the signal is aborted. */
  async watch(list: () => number[], signal: AbortSignal): Promise<void> {
    const began = performance.now();
    for (;;) {
      const pause = PAUSE_FRACTION * (performance.now() - began);
      await sleep(Math.min(Math.max(pause, SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS), signal);
      if (signal.aborted) return;
      await (latestLook = latestLook.then(() => (signal.aborted ? undefined : this.#look(list()))));
    }
  }

  /** Call before each round of questions. */
  beginLook(): void {
    this.#lastAnswers = this.#answers;
    this.#answers = new Map();
  }

  /** The names of those that the process has open for reading. */
  async readBy(status: ProcessStatus, descriptors: Descriptor[]): Promise<string[]> {
    const open = this.#candidates(status, descriptors).map(async ({ name, isPipe }) =>
      // Until there is an answer it counts as a pipe, so that a slow machine never costs a filter its life.
      ((await withTimeout(STAT_TIMEOUT_MS, isPipe())) ?? true) ? name : [],
    );
    return (await Promise.all(open)).flat();
  }

  /** Whether the process or a descendant was seen reading one, or has one among its arguments, as in `dd if=fifo`. */
  async wasGivenOne(status: ProcessStatus, descriptors: Descriptor[]): Promise<boolean> {
    if (this.#readers.has(identityOf(status))) return true;
    const folder = liveFolder(status);
    const words = readKernelFile(`${folder}/cmdline`).split('\0').slice(1, -1).slice(-MOST_ARGUMENTS);
    const written = new Set(descriptors.flatMap(({ name, writable }) => (writable ? basename(name) : [])));
    const paths = words
      .map((word) => word.replace(/^(?:if|--[\w-]+)=/, ''))
      .filter((path) => !OWN_DESCRIPTOR.test(path) && !written.has(basename(path)));
    const answers = paths.map((path) => this.#isPipe(`${folder}/${path.startsWith('/') ? 'root' : 'cwd'}/${path}`));
    const given = (await withTimeout(STAT_TIMEOUT_MS, Promise.all(answers)))?.includes(true) ?? false;
    if (given) this.#noteReader(status);
    return given;
  }

  async #look(pids: number[]): Promise<void> {
    // A process that is alone is the command's own.
    if (pids.length < 2) return;
    this.beginLook();
    for (const status of pids.slice(0, MOST_PROCESSES).flatMap((pid) => processStatus(pid) ?? [])) {
      for (const { isPipe } of this.#candidates(status, descriptorsOf(liveFolder(status)))) await isPipe();
    }
  }

  #candidates(status: ProcessStatus, descriptors: Descriptor[]): { name: string; isPipe(): Promise<boolean> }[] {
    const folder = liveFolder(status);
    // One that holds both ends, as make does, is not waiting for another's data.
    const own = new Set([this.input, ...descriptors.flatMap(({ name, writable }) => (writable ? name : []))]);
    return descriptors
      .filter((descriptor) => !own.has(descriptor.name) && isCandidate(folder, descriptor))
      .map(({ number, name }) => ({
        name,
        isPipe: async () => {
          const isPipe = await this.#isPipe(`${folder}/fd/${number}`, name);
          if (isPipe) this.#noteReader(status);
          return isPipe;
        },
      }));
  }

  #isPipe(path: string, name = ''): Promise<boolean> {
    const key = `${path} ${name}`;
    const answer =
      this.#answers.get(key) ??
      this.#lastAnswers.get(key) ??
      onShare(() => carefulStat(path)).then(
        (stats) => stats?.isFIFO() ?? false,
        () => false,
      );
    this.#answers.set(key, answer);
    return answer;
  }

  /** Its ancestors count too, so that the rest of `{ sort fifo >out; gzip out; } &` is waited for. */
  #noteReader(reader: ProcessStatus): void {
    let status: ProcessStatus | undefined = reader;
    while (status?.session === reader.session && !this.#readers.has(identityOf(status))) {
      this.#readers.add(identityOf(status));
      status = processStatus(status.parent);
    }
  }
}
