// What a live shell's lines have left running, and where the output goes that is no line's.
import { constants } from 'node:os';
import { PassThrough, Transform, type Writable } from 'node:stream';
import { ignore } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import type { Signal } from '../../../protocol/messages/spec.js';
import type { ExitStatus } from '../../sandbox/drivers/types.js';
import { survivorsEnding } from '../../sandbox/ending.js';
import type { CommandLimits } from '../../sandbox/limits/types.js';
import { caughtUp, discardForEver } from '../../sandbox/streams/background.js';
import { untilAllExited } from '../../sandbox/system/process-exits.js';
import { killUntilGone, sendSignal } from '../../sandbox/system/processes.js';
import type { RunningCommand } from '../../sandbox/types.js';
import { type Bash, outputsOf, type Streams } from './bash.js';
import { limited } from './limited.js';
import type { SharedOutput } from './output.js';
import { type LineProcess, processesOf, writesTo } from './processes.js';

/** Gives a reader that shows output at the client's prompt. With `mayDrop`, a job's log has that output too. */
export type ShowOutput = (stream: 'stdout' | 'stderr', mayDrop: boolean) => Writable;

interface Route {
  stream: 'stdout' | 'stderr';
  /** Its readers while no line has it. */
  jobs: Set<Writable>;
  isShown: boolean;
  line?: Writable | undefined;
}

/** A terminal writes CR LF for each LF, which does not belong in the log of a job that is listed without a terminal. */
function withPlainNewlines(): Transform {
  const transform: Transform['_transform'] = (data: Buffer, _encoding, done) =>
    done(null, Buffer.from(data.toString('latin1').replaceAll('\r\n', '\n'), 'latin1'));
  return new Transform({ transform });
}

export class Background {
  /** The lines whose processes are a listed job's, or are otherwise no concern of later lines. */
  readonly #settled = new Set<number>();
  readonly #listed = new Set<number>();
  readonly #routes = new Map<SharedOutput, Route>();

  constructor(
    private readonly bash: Bash,
    private readonly show: ShowOutput,
  ) {}

  get hasJobs(): boolean {
    return this.#listed.size > 0;
  }

  /** The processes that a line which ends now has to answer for: its own, and those that were stopped until now. */
  unsettled(): LineProcess[] {
    return processesOf(this.bash).filter(({ line }) => !this.#settled.has(line));
  }

  /** Leaves the processes of these lines alone from now on. */
  ignore(lines: Iterable<number>): void {
    for (const line of lines) this.#settled.add(line);
  }

  /** Ends every process that is not a listed job's, of the lines that `isMeant`. */
  kill(isMeant: (line: number) => boolean): Promise<void> {
    const list = (): LineProcess[] =>
      processesOf(this.bash).filter(({ line }) => !this.#listed.has(line) && isMeant(line));
    return killUntilGone(() => list().map(({ pid }) => pid));
  }

  /** Sends the streams' output to a line's readers. Without them, it goes to the jobs that write there and to the client. */
  route(streams: Streams, line: (Writable | undefined)[] = []): void {
    outputsOf(streams).forEach((output, index) => {
      if (!this.#routes.has(output)) {
        this.#routes.set(output, { stream: index === 0 ? 'stdout' : 'stderr', jobs: new Set(), isShown: true });
        background(output.closed.then(() => this.#routes.delete(output)));
      }
      this.#change(output, (route) => (route.line = line[index]));
    });
  }

  /** For processes that are to outlive the server, which then can't be the reader of their pipes. */
  abandon(streams: Streams): void {
    for (const { source } of outputsOf(streams)) discardForEver(source);
  }

  /** Makes a job of the processes. If `ownsStreams`, the shell will use those no more, and only the job's log gets them. */
  list(processes: LineProcess[], helpers: LineProcess[], ownsStreams: boolean, limits: CommandLimits): RunningCommand {
    const { bash } = this;
    const lines = new Set(processes.map(({ line }) => line));
    const spared = new Set(helpers.map(({ pid }) => pid));
    const pids = (): number[] =>
      processesOf(bash).flatMap(({ pid, line }) => (lines.has(line) && !spared.has(pid) ? pid : []));
    this.ignore(lines);
    for (const line of lines) this.#listed.add(line);

    const isTerminal = bash.streams === bash.terminal;
    const [stdout, stderr] = [isTerminal ? withPlainNewlines() : new PassThrough(), new PassThrough()];
    const logs = outputsOf(bash.streams)
      .map((output, index) => ({ output, log: index === 0 ? stdout : stderr }))
      .filter(({ output }) => !isTerminal || processes.some((process) => writesTo(process, output.name)));
    for (const { output, log } of logs)
      this.#change(output, (route) => {
        route.jobs.add(log);
        route.isShown = !ownsStreams;
      });

    let lastSignal: Signal | undefined;
    const exited = untilAllExited(pids).then(async (): Promise<ExitStatus> => {
      await Promise.all(
        logs.map(({ output }) => (this.#routes.get(output)?.line ? undefined : caughtUp(output.source))),
      );
      for (const { output, log } of logs) this.#change(output, (route) => route.jobs.delete(log));
      for (const line of lines) this.#listed.delete(line);
      stdout.end();
      stderr.end();
      return lastSignal ? { signal: constants.signals[lastSignal] } : { exitCode: 0 };
    });
    function signal(name: Signal): void {
      lastSignal = name;
      if (name === 'SIGKILL') return background(killUntilGone(pids));
      for (const pid of pids()) if (sendSignal(pid, name)) sendSignal(pid, 'SIGCONT');
    }
    const job = limited(bash, { stdin: undefined, stdout, stderr, signal, forbidSurvivors: ignore, exited }, limits);
    return { ...job, ended: job.ended.then((ending) => survivorsEnding(ending, 0)) };
  }

  #change(output: SharedOutput, change: (route: Route) => unknown): void {
    const route = this.#routes.get(output);
    if (!route) return;
    change(route);
    const { stream, jobs, isShown, line } = route;
    output.sendTo(line ? [line] : [...jobs, ...(isShown ? [this.show(stream, jobs.size > 0)] : [])]);
  }
}
