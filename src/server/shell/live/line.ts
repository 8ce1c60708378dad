// One line in a live shell: its streams, its signals, and what becomes of the processes that it leaves.
import { constants } from 'node:os';
import { PassThrough, Writable } from 'node:stream';
import { deferred, ignore, sleep } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import type { JobSpec, Signal } from '../../../protocol/messages/spec.js';
import type { ExitStatus } from '../../sandbox/drivers/types.js';
import { killUntilGone, processStatus, sendSignal } from '../../sandbox/system/processes.js';
import type { Background } from './background.js';
import type { Bash, Line } from './bash.js';
import type { InnerWork } from './limited.js';
import { type Leftovers, type LineProcess, sortLeftovers } from './processes.js';
import { ABORT_SIGNAL } from './commands.js';

/** A shell that has not obeyed a signal after this long is killed, and the next line gets a new one. */
const OBEY_TIMEOUT_MS = 2000;
/** A background process that ends within this time is not worth a job. */
const SHORTEST_JOB_MS = 200;
/** Where a line may leave nothing running: the time until SIGTERM, and from then until SIGKILL. */
const BACKGROUND_TIMEOUT_MS = 1000;
const GRACE_MS = 3000;
const LONGEST_PAUSE_MS = 50;
/** As in `[1]+  Done  sleep 1`. */
const JOB_NOTICE = /^\[\d+\][-+ ] .*\n/gm;
const CTRL_C = 0x03;
/** What the shell itself is sent. At SIGHUP it would exit, and hang up its jobs. */
const SHELL_SIGNALS: Partial<Record<Signal, Signal | number>> = {
  SIGINT: 'SIGINT',
  SIGTERM: 'SIGTERM',
  SIGHUP: 'SIGTERM',
  SIGKILL: ABORT_SIGNAL,
};

export class LiveLine implements InnerWork {
  readonly stdin: Writable | undefined;
  readonly stdout = new PassThrough();
  readonly stderr: PassThrough | undefined;
  readonly #exited = deferred<ExitStatus>();
  readonly exited = this.#exited.promise;
  /** Some process was ended because the line had. */
  endedAny = false;
  unreadKeys: Buffer = Buffer.alloc(0);
  #stage: 'starting' | 'running' | 'settling' | 'over' = 'starting';
  readonly #begun = deferred();
  readonly #sent = new Set<Signal>();
  #lateSignal: Signal | undefined;
  #hadInput = false;
  #stopping = false;
  #killTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly bash: Bash,
    private readonly others: Background,
    { terminal, input }: Pick<JobSpec, 'terminal' | 'input'>,
    /** What becomes of its background: it is `ended`, `awaited` for a moment and then kept, or just `kept`. */
    private readonly background: 'ended' | 'awaited' | 'kept',
  ) {
    this.stderr = terminal ? undefined : new PassThrough();
    this.stdin = terminal || input ? this.#openInput() : undefined;
  }

  forbidSurvivors(): void {
    this.#stopping = true;
  }

  signal(signal: Signal): void {
    if (this.#stage === 'over') return;
    if (signal === 'SIGKILL' || this.#stage === 'starting')
      this.#killTimer ??= setTimeout(() => this.bash.kill(), OBEY_TIMEOUT_MS);
    if (this.#stage === 'starting') return background(this.#begun.promise.then(() => this.signal(signal)));
    this.#sent.add(signal);
    const { bash } = this;
    const shell = processStatus(bash.pid);
    const own = (): LineProcess[] => this.others.unsettled().filter(({ line }) => line === bash.serial);
    const job = shell && shell.foreground > 0 && shell.foreground !== shell.group ? shell.foreground : undefined;
    if (this.#stage === 'settling') this.#signalFilters(signal);
    else {
      // As from a terminal, SIGINT goes only to the foreground. The others end the line too, or its next command would run.
      const forShell = bash.isShell ? SHELL_SIGNALS[signal] : bash.isAlive && signal;
      if (forShell && !(job && signal === 'SIGINT')) sendSignal(bash.pid, forShell);
      if (job) sendSignal(-job, signal);
      else for (const { pid, group } of own()) if (group === shell?.group) sendSignal(pid, signal);
      bash.channel.expectInterrupt(bash.serial);
    }
    if (signal === 'SIGKILL')
      background(killUntilGone(() => (this.#stage === 'over' ? [] : own().map(({ pid }) => pid))));
  }

  /** Runs the line, and waits for its filters. `end` must follow. */
  async run(line: Line): Promise<{ exitStatus: ExitStatus } & Leftovers> {
    const { bash } = this;
    this.others.route(bash.streams, [this.stdout, this.stderr]);
    const onBegun = (): void => {
      clearTimeout(this.#killTimer);
      [this.#stage, this.#killTimer] = ['running', undefined];
      this.#begun.resolve();
    };
    const status = await bash.run({ ...line, onBegun });
    this.#stage = 'settling';
    clearTimeout(this.#killTimer);
    const exitStatus = await this.#exitStatusOf(status);
    const leftovers = await this.#settle();
    this.stdin?.destroy();
    if (this.#hadInput && !this.stderr) await this.#takeUnreadKeys();
    const notices = bash.channel.takeRemarks().match(JOB_NOTICE)?.join('');
    if (notices) this.print(Buffer.from(notices, 'latin1'));
    // If a signal cut off a filter, status 0 would claim that the output is complete.
    const isCut = this.#lateSignal && status === 0;
    return { ...leftovers, exitStatus: isCut ? { signal: constants.signals[this.#lateSignal as Signal] } : exitStatus };
  }

  /** Adds rows to the line's stderr. */
  print(text: Buffer): void {
    if (this.stderr) this.stderr.write(text);
    else this.stdout.write(text.toString('latin1').replaceAll('\n', '\r\n'), 'latin1');
  }

  end(exitStatus: ExitStatus): void {
    this.#stage = 'over';
    clearTimeout(this.#killTimer);
    this.others.route(this.bash.streams);
    this.stdin?.destroy();
    this.stdout.end();
    this.stderr?.end();
    this.#exited.resolve(exitStatus);
  }

  #openInput(): Writable {
    const write = (data: Buffer, done: (error?: Error | null) => void): void => {
      const { stdin } = this.bash.streams;
      if (!stdin || this.stdin?.destroyed) return done(new Error('the line has ended'));
      this.#hadInput = true;
      if (!this.stderr && data.includes(CTRL_C)) {
        this.#sent.add('SIGINT');
        this.bash.channel.expectInterrupt(this.bash.serial);
      }
      stdin.write(data, done);
    };
    const whenBegun = (act: () => void): void => background(this.#begun.promise.then(act));
    return new Writable({
      write: (data: Buffer, _encoding, done) => whenBegun(() => write(data, done)),
      final: (done) => whenBegun(() => this.bash.streams.stdin?.end(done)),
    }).on('error', ignore);
  }

  /** A shell gives 130 for both `exit 130` and SIGINT. It was the signal if that one was sent. */
  async #exitStatusOf(status: number | undefined): Promise<ExitStatus> {
    if (status === undefined) {
      const { exitCode, status: last } = await this.bash.command.ended;
      if (exitCode === null) return { signal: last - 128 };
      status = exitCode;
    }
    // The shell acts on an earlier SIGTERM only once its command has ended, be that by SIGKILL.
    if (this.#sent.has('SIGKILL') && status !== 0) return { signal: constants.signals.SIGKILL };
    const signal = status - 128;
    if (status === 128 + constants.signals.SIGTERM && this.#sent.has('SIGHUP'))
      return { signal: constants.signals.SIGHUP };
    return [...this.#sent].some((name) => constants.signals[name] === signal) ? { signal } : { exitCode: status };
  }

  #signalFilters(signal: Signal): void {
    for (const { pid } of sortLeftovers(this.bash, this.others.unsettled()).filters) {
      this.#lateSignal = signal;
      sendSignal(pid, signal);
    }
  }

  /** Waits until the filters have ended, the helpers are idle, and the background has ended or is seen to go on. */
  async #settle(): Promise<Leftovers> {
    const began = performance.now();
    const terminated = new Set<number>();
    if (this.others.unsettled().length === 0) return { helpers: [], filters: [], background: [] };
    await this.bash.list();
    for (let pause = 1; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
      const left = sortLeftovers(this.bash, this.others.unsettled());
      const waited = performance.now() - began;
      const mustEnd = (process: LineProcess): boolean =>
        this.background === 'ended' ||
        (process.line === this.bash.serial && (this.#stopping || this.#sent.has('SIGKILL')));
      const toEnd = left.background.filter(mustEnd);
      for (const { pid } of waited >= BACKGROUND_TIMEOUT_MS || this.#stopping ? toEnd : []) {
        if (!terminated.has(pid)) sendSignal(pid, 'SIGTERM');
        else if (waited >= BACKGROUND_TIMEOUT_MS + GRACE_MS) sendSignal(pid, 'SIGKILL');
        terminated.add(pid);
        this.endedAny = true;
      }
      const isBusy =
        (this.background === 'awaited' && left.background.length > 0) || left.helpers.some(({ runnable }) => runnable);
      if (left.filters.length + toEnd.length === 0 && !(isBusy && waited < SHORTEST_JOB_MS)) {
        await this.bash.flush();
        return left;
      }
      await sleep(pause);
    }
  }

  /** A terminal holds 4 KiB, and takes more as soon as that has been read. */
  async #takeUnreadKeys(): Promise<void> {
    for (let keys; (keys = await this.bash.command.takeUnreadKeys?.())?.length;)
      this.unreadKeys = Buffer.concat([this.unreadKeys, keys]);
  }
}
