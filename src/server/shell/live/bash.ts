// One interactive bash in its container: sends it lines, and hears how they ended. script.ts is its side of this.
import { closeSync, constants, openSync, readlinkSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { type Deferred, deferred, ignore, withTimeout } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { decodeBytes } from '../../../common/raw-bytes.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import { caughtUp } from '../../sandbox/streams/background.js';
import { hardLimitOf } from '../../sandbox/system/process-tag.js';
import { processStatus, sendSignal } from '../../sandbox/system/processes.js';
import type { Confinement, Host, RunningCommand, Sandbox, StartOptions } from '../../sandbox/types.js';
import { readTraps } from '../snapshot/listing.js';
import { reportReader } from '../snapshot/report.js';
import { type Fence, Fences, SharedOutput } from './output.js';
import { StatePipe } from './state-pipe.js';
import {
  BOOT,
  endCommand,
  FD,
  lineCommand,
  listCommand,
  type LineExtra,
  OWN_TRAPS,
  setUpScript,
  trapCommand,
} from './script.js';

const START_TIMEOUT_MS = 20_000;
/** How long a closing shell's EXIT trap may take. */
const EXIT_TIMEOUT_MS = 3000;
/** Ctrl-C makes a terminal drop its pending output. If the fence was in it, a quiet terminal is taken for the end. */
const LOST_FENCE_MS = 500;
/** A signal that comes as a line ends may hit the command that reports the end or the state, which is then sent again. */
const RESEND_AFTER_MS = [20, 200, 1000];
const LISTING_TIMEOUT_MS = 30_000;
const POLL_WITHIN_LINE_MS = 250;
const OWN_TRAP = '{ __fake_cmd_';
const MOST_REMARK_BYTES = 16_384;

export interface Streams {
  stdin?: Writable | undefined;
  stdout: SharedOutput;
  /** A terminal has none. */
  stderr?: SharedOutput;
}

export const outputsOf = ({ stdout, stderr }: Streams): SharedOutput[] => (stderr ? [stdout, stderr] : [stdout]);

export interface Line {
  text: string;
  status?: number;
  extras?: LineExtra[];
  /** Commands to run first. */
  before?: string[];
  /** Called once signals can no longer hit the shell's own steps. */
  onBegun?(): void;
}

function isAbove(pid: number, descendant: number): boolean {
  return pid === descendant || (descendant > 1 && isAbove(pid, processStatus(descendant)?.parent ?? 0));
}

export class Bash {
  readonly pid: number;
  /**
   * Each line lowers the hard limit on file locks by one from here, so every process shows which line it stems from,
   * however it was started. process-tag.ts uses the soft limit, and says why this limit is free.
   */
  readonly firstLimit: number;
  /** The number of the latest line. */
  serial = 0;
  /** As the latest line left them: its folder, and the values of the variables that the prompt shows. */
  folder = '';
  label = '';
  /** Which of stdout and stderr an `exec` has redirected. */
  redirected: number[] = [];
  /** The latest whole listing of its state. */
  listing: string[] = [];
  /** The listing after the latest line was too large to take. */
  isTooLarge = false;
  /** The user's traps, as commands, by signal. */
  traps = new Map<string, string>();
  /** The container's own processes, which need not be looked at after each line. */
  readonly ownProcesses: Set<number>;
  /** Those of the next line. */
  streams: Streams;
  readonly terminal: Streams | undefined;
  readonly #fences = new Fences();
  readonly #awaited = new Map<string, Deferred<string | undefined>>();
  readonly #startTime: number | undefined;
  #control: Writable | undefined;
  #state: StatePipe | undefined;
  #missingTraps = Object.entries(OWN_TRAPS);
  #switchStreams: string[] = [];
  /** The command whose answer is awaited. */
  #unanswered: string | undefined;
  #listed: Promise<void> | undefined = Promise.resolve();
  /** The latest line after which the traps were listed. A second listing would lack a DEBUG trap. */
  #trapsSerial = 0;
  #remarks = '';
  #ended = false;

  private constructor(
    readonly command: RunningCommand,
    readonly host: Host,
    hasTerminal: boolean,
  ) {
    this.pid = host.processes.main;
    this.ownProcesses = new Set([this.pid, ...host.processes.list()].filter((pid) => isAbove(pid, this.pid)));
    this.firstLimit = Math.min(hardLimitOf(this.pid) ?? 0, Number.MAX_SAFE_INTEGER);
    this.#startTime = processStatus(this.pid)?.startTime;
    const stdout = new SharedOutput(command.stdout, this.nameOf(1) ?? '', this.#fences);
    this.streams = { stdin: command.stdin?.on('error', ignore), stdout };
    this.terminal = hasTerminal ? this.streams : undefined;
    command.stderr?.on('error', ignore).resume();
    background(command.ended.then(() => this.#onEnded()));
  }

  /** Undefined if the container has no bash, or the server may not open that one's descriptors. */
  static async start(
    sandbox: Sandbox,
    spec: Omit<JobSpec, 'command'>,
    confinement: Confinement | undefined,
    options: StartOptions,
  ): Promise<Bash | undefined> {
    const command = await sandbox.start({ ...spec, command: { kind: 'line', line: BOOT } }, confinement, {
      ...options,
      keepSurvivors: 'all',
      backChannel: true,
      hostsOthers: true,
    });
    const bash = command.host && new Bash(command, command.host, spec.terminal !== undefined);
    if (bash && (await withTimeout(START_TIMEOUT_MS, bash.#setUp().catch(ignore)))) return bash;
    command.signal('SIGKILL');
    for (const stream of [command.stdout, command.stderr, command.backChannel]) stream?.destroy();
    return undefined;
  }

  /** Whether its process lives, be it as the shell or as the program of an `exec`. */
  get isAlive(): boolean {
    const status = processStatus(this.pid);
    return !this.#ended && status !== undefined && !status.dead && status.startTime === this.#startTime;
  }

  get isShell(): boolean {
    return this.isAlive && this.nameOf(FD.report) !== undefined;
  }

  /** What one of its descriptors is, as /proc names it. */
  nameOf(descriptor: number): string | undefined {
    try {
      return readlinkSync(`/proc/${this.pid}/fd/${descriptor}`);
    } catch {
      return undefined;
    }
  }

  useTerminal(terminal: Streams): void {
    if (this.streams === terminal) return;
    this.streams = terminal;
    this.#switchStreams.push(`__fake_cmd_use ${FD.terminal} ${FD.terminal} ${FD.terminal}`);
  }

  /** Later lines get new pipes, and the old streams are left to whatever still has them. */
  async useNewPipes(withInput: boolean): Promise<void> {
    const input = withInput ? '1' : "''";
    const made = this.#expect('piped');
    this.#send(`__fake_cmd_make_pipes ${input} || :; __fake_cmd_say piped\n`);
    await made;
    const output = (fd: number): SharedOutput =>
      new SharedOutput(this.#open(fd, 'read'), this.nameOf(fd) ?? '', this.#fences);
    const stdin = withInput ? this.#open(FD.newIn, 'write') : undefined;
    // A pipe that has no writer yet would read as ended.
    const writers = [FD.newOut, FD.newErr].map((fd) => openSync(`/proc/${this.pid}/fd/${fd}`, constants.O_WRONLY));
    this.streams = { stdin, stdout: output(FD.newOut), stderr: output(FD.newErr) };
    const used = this.#expect('used');
    this.#send(`__fake_cmd_use_pipes ${input} || :; __fake_cmd_say used\n`);
    await used;
    writers.forEach((fd) => closeSync(fd));
  }

  /** Resolves with the line's status once its output has been passed on, or with undefined if the shell has gone. */
  async run({ text, status = 0, extras = [], before = [], onBegun }: Line): Promise<number | undefined> {
    await this.list();
    this.#awaited.clear();
    const serial = ++this.serial;
    const fence = this.#fences.next();
    const [ended, reached] = [this.#expect('ended'), this.#reach(fence)];
    background(this.#expect('began').then((began) => began !== undefined && onBegun?.()));
    const own = this.#missingTraps.map(([name, action]) => trapCommand(name, action));
    const debug = this.traps.get('DEBUG');
    const traps = debug ? [...own, `\\builtin ${debug}`] : own;
    const first = [...this.#switchStreams.splice(0), ...before];
    this.#unanswered = endCommand(serial, fence.format, this.streams.stderr !== undefined);
    this.#send(lineCommand({ serial, text, status, extras, traps, before: first }) + this.#unanswered);
    // A shell that exits within the line lists its state unannounced.
    this.#state?.poll(POLL_WITHIN_LINE_MS);
    const answer = await ended;
    [this.#unanswered, this.#listed] = [undefined, undefined];
    this.#state?.read();
    await reached();
    return answer === undefined ? undefined : Number(answer);
  }

  /** Resolves once `listing`, `traps` and `redirected` are as the latest line left them. */
  list(): Promise<void> {
    const list = async (): Promise<void> => {
      const listed = this.#expect('listed');
      this.#send((this.#unanswered = listCommand(this.serial)));
      this.#state?.poll();
      const redirected = await withTimeout(LISTING_TIMEOUT_MS, listed);
      this.#unanswered = undefined;
      this.#state?.stopPolling();
      this.#state?.read();
      if (redirected === undefined) this.kill();
      else this.redirected = Array.from(redirected, Number);
    };
    return (this.#listed ??= list());
  }

  /** Resolves once all that has been written to the present streams has been passed on. */
  async flush(): Promise<void> {
    await this.list();
    const fence = this.#fences.next();
    const [done, reached] = [this.#expect('flushed'), this.#reach(fence)];
    this.#send(`__fake_cmd_fence '${fence.format}' '${this.streams.stderr ? 1 : ''}' || :; __fake_cmd_say flushed\n`);
    await done;
    await reached();
  }

  /** Call after anything that may have sent the shell SIGINT. */
  expectInterrupt(): void {
    const { serial } = this;
    const resend = (): void => void (this.#unanswered && serial === this.serial && this.#send(`\n${this.#unanswered}`));
    for (const ms of RESEND_AFTER_MS) setTimeout(resend, ms).unref();
  }

  /** What bash has printed outside of lines since the last call, such as that a job is done. In Latin-1. */
  takeRemarks(putBack = ''): string {
    const remarks = this.#remarks;
    this.#remarks = putBack;
    return remarks;
  }

  /** Its jobs go on. Only with `runsExitTrap` does the user's EXIT trap run. */
  async exit(runsExitTrap: boolean): Promise<void> {
    // The first `exit` only warns if a job is stopped.
    this.#control?.end(`\n${runsExitTrap ? '' : '\\builtin trap - EXIT; '}\\builtin exit\n\\builtin exit\n`);
    if (!(await withTimeout(EXIT_TIMEOUT_MS, this.command.ended))) this.kill();
    await this.command.ended;
  }

  kill(): void {
    if (this.isAlive) sendSignal(this.pid, 'SIGKILL');
  }

  async #setUp(): Promise<boolean> {
    const booted = this.#expect('booted');
    const text = (message: string): void => this.#hear(message);
    const listing = (sections: string[] | undefined): void => {
      this.isTooLarge = !sections;
      this.listing = sections ?? this.listing;
    };
    this.command.backChannel?.on('error', ignore).on('data', reportReader({ text }));
    if ((await booted) === undefined) return false;
    this.#state = new StatePipe(`/proc/${this.pid}/fd/3`, reportReader({ listing, text }));
    this.#control = this.#open(0, 'write');
    this.#send(setUpScript(this.terminal !== undefined, this.firstLimit));
    const status = await this.run({ text: ':' });
    await this.list();
    this.takeRemarks();
    return status === 0;
  }

  #open(descriptor: number, how: 'read' | 'write'): Socket {
    const readable = how === 'read';
    const flags = (readable ? constants.O_RDONLY : constants.O_WRONLY) | constants.O_NONBLOCK;
    const fd = openSync(`/proc/${this.pid}/fd/${descriptor}`, flags);
    return new Socket({ fd, readable, writable: !readable }).on('error', ignore);
  }

  #send(text: string): void {
    if (this.#control?.writable) this.#control.write(text);
  }

  /** Resolves with the rest of the shell's next message of that name, or with undefined if the shell has gone. */
  #expect(name: string): Promise<string | undefined> {
    const answer = deferred<string | undefined>();
    if (this.#ended) answer.resolve(undefined);
    else this.#awaited.set(`${name} ${this.serial}`, answer);
    return answer.promise;
  }

  /** Gives a function to call once the shell has written the fence, or has gone. */
  #reach(fence: Fence): () => Promise<unknown> {
    const outputs = outputsOf(this.streams);
    const reached = Promise.all(outputs.map((output) => output.reached(fence)));
    const quiet = (): Promise<unknown> => Promise.all(outputs.map(({ source }) => caughtUp(source)));
    return async () => {
      if (this.#ended) return Promise.race([reached, quiet()]);
      if (this.streams !== this.terminal) return reached;
      return (await withTimeout(LOST_FENCE_MS, reached)) ?? Promise.race([reached, quiet()]);
    };
  }

  #hear(text: string): void {
    const [, name, serial, rest = ''] = /^@(\w+) (\d+) ?([^]*)/.exec(text) ?? [];
    if (name === undefined) this.#remarks = (this.#remarks + text).slice(-MOST_REMARK_BYTES);
    else if (name === 'label') this.label = rest;
    else if (name === 'folder') this.folder = decodeBytes(Buffer.from(rest.slice(0, -1), 'latin1')) || this.folder;
    else if (name !== 'traps') this.#awaited.get(`${name} ${serial}`)?.resolve(rest);
    else if (Number(serial) > this.#trapsSerial) {
      this.#trapsSerial = Number(serial);
      const all = readTraps(rest);
      this.#missingTraps = Object.entries(OWN_TRAPS).filter(([signal]) =>
        signal === 'SIGRTMAX' ? !all.get(signal)?.includes(OWN_TRAP) : !all.has(signal),
      );
      this.traps = new Map([...all].filter(([, command]) => !command.includes(OWN_TRAP)));
    }
  }

  #onEnded(): void {
    this.#state?.close();
    this.command.backChannel?.destroy();
    this.#ended = true;
    this.#control?.destroy();
    for (const answer of this.#awaited.values()) answer.resolve(undefined);
  }
}
