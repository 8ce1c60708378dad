// One interactive bash in its container: sends it lines, and hears how they ended. script.ts is its side of this.
import { closeSync, constants, openSync, readlinkSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { ignore, withTimeout } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { decodeBytes } from '../../../common/raw-bytes.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import { caughtUp } from '../../sandbox/streams/background.js';
import { hardLimitOf } from '../../sandbox/system/process-tag.js';
import { processStatus, sendSignal } from '../../sandbox/system/processes.js';
import type { Confinement, Host, RunningCommand, Sandbox, StartOptions } from '../../sandbox/types.js';
import { readTraps } from '../snapshot/listing.js';
import { type Fence, Fences, SharedOutput } from './output.js';
import { BashChannel, openPipe } from './channel.js';
import { BOOT, endCommand, lineCommand, type LineExtra, listCommand, OWN_TRAPS, trapCommand } from './commands.js';
import { FD } from './descriptors.js';
import { setUpScript } from './script.js';

const START_TIMEOUT_MS = 20_000;
/** How long a closing shell's EXIT trap may take. */
const EXIT_TIMEOUT_MS = 3000;
/** Ctrl-C makes a terminal drop its pending output. If the fence was in it, a quiet terminal is taken for the end. */
const LOST_FENCE_MS = 500;
const LISTING_TIMEOUT_MS = 30_000;
const POLL_WITHIN_LINE_MS = 250;
/** A listing that is larger than its pipe has to wait for this. */
const POLL_WITHIN_LISTING_MS = 4;
const OWN_TRAP = '{ __fake_cmd_';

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
  readonly channel: BashChannel;
  readonly #fences = new Fences();
  readonly #startTime: number | undefined;
  #missingTraps = Object.entries(OWN_TRAPS);
  #switchStreams: string[] = [];
  #listed: Promise<void> | undefined = Promise.resolve();
  /** The latest line after which the traps were listed. A second listing would lack a DEBUG trap. */
  #trapsSerial = 0;

  private constructor(
    readonly command: RunningCommand,
    readonly host: Host,
    hasTerminal: boolean,
  ) {
    this.pid = host.processes.main;
    this.ownProcesses = new Set([this.pid, ...host.processes.list()].filter((pid) => isAbove(pid, this.pid)));
    this.firstLimit = Math.min(hardLimitOf(this.pid) ?? 0, Number.MAX_SAFE_INTEGER);
    this.#startTime = processStatus(this.pid)?.startTime;
    const stdout = new SharedOutput(command.stdout, '', this.#fences);
    this.streams = { stdin: command.stdin?.on('error', ignore), stdout };
    this.terminal = hasTerminal ? this.streams : undefined;
    command.stderr?.on('error', ignore).resume();
    const listing = (sections: string[] | undefined): void => {
      this.isTooLarge = !sections;
      this.listing = sections ?? this.listing;
    };
    this.channel = new BashChannel(command.backChannel, { listing, message: (...message) => this.#hear(...message) });
    background(command.ended.then(() => this.channel.close()));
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
    return !this.channel.isClosed && status !== undefined && !status.dead && status.startTime === this.#startTime;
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
    this.channel.send(`__fake_cmd_make_pipes ${input} || :; __fake_cmd_say piped\n`);
    await made;
    const output = (fd: number): SharedOutput =>
      new SharedOutput(openPipe(this.pid, fd, 'read'), this.nameOf(fd) ?? '', this.#fences);
    const stdin = withInput ? openPipe(this.pid, FD.newIn, 'write') : undefined;
    // A pipe that has no writer yet would read as ended.
    const writers = [FD.newOut, FD.newErr].map((fd) => openSync(`/proc/${this.pid}/fd/${fd}`, constants.O_WRONLY));
    this.streams = { stdin, stdout: output(FD.newOut), stderr: output(FD.newErr) };
    const used = this.#expect('used');
    this.channel.send(`__fake_cmd_use_pipes ${input} || :; __fake_cmd_say used\n`);
    await used;
    writers.forEach((fd) => closeSync(fd));
  }

  /** Resolves with the line's status once its output has been passed on, or with undefined if the shell has gone. */
  async run({ text, status = 0, extras = [], before = [], onBegun }: Line): Promise<number | undefined> {
    await this.list();
    const serial = ++this.serial;
    const fence = this.#fences.next();
    const reached = this.#reach(fence);
    background(this.#expect('began').then((began) => began !== undefined && onBegun?.()));
    const own = this.#missingTraps.map(([name, action]) => trapCommand(name, action));
    const debug = this.traps.get('DEBUG');
    const traps = debug ? [...own, `\\builtin ${debug}`] : own;
    const first = [...this.#switchStreams.splice(0), ...before];
    this.channel.send(lineCommand({ serial, text, status, extras, traps, before: first }));
    // The pipe is read now and then, since a shell that exits within the line lists its state unannounced.
    const end = endCommand(serial, fence.format, this.streams.stderr !== undefined);
    const answer = await this.channel.ask(end, 'ended', serial, POLL_WITHIN_LINE_MS);
    this.#listed = undefined;
    await reached();
    return answer === undefined ? undefined : Number(answer);
  }

  /** Resolves once `listing`, `traps` and `redirected` are as the latest line left them. */
  list(): Promise<void> {
    const list = async (): Promise<void> => {
      const listed = this.channel.ask(listCommand(this.serial), 'listed', this.serial, POLL_WITHIN_LISTING_MS);
      const redirected = await withTimeout(LISTING_TIMEOUT_MS, listed);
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
    this.channel.send(
      `__fake_cmd_fence '${fence.format}' '${this.streams.stderr ? 1 : ''}' || :; __fake_cmd_say flushed\n`,
    );
    await done;
    await reached();
  }

  /** Its jobs go on. Only with `runsExitTrap` does the user's EXIT trap run. */
  async exit(runsExitTrap: boolean): Promise<void> {
    // The first `exit` only warns if a job is stopped.
    this.channel.end(`\n${runsExitTrap ? '' : '\\builtin trap - EXIT; '}\\builtin exit\n\\builtin exit\n`);
    if (!(await withTimeout(EXIT_TIMEOUT_MS, this.command.ended))) this.kill();
  }

  kill(): void {
    if (this.isAlive) sendSignal(this.pid, 'SIGKILL');
  }

  async #setUp(): Promise<boolean> {
    if ((await this.#expect('booted')) === undefined) return false;
    this.channel.connect(this.pid);
    this.channel.send(setUpScript(this.terminal !== undefined, this.firstLimit));
    const status = await this.run({ text: ':' });
    await this.list();
    this.channel.takeRemarks();
    this.streams.stdout.name = this.nameOf(FD.terminal) ?? '';
    return status === 0;
  }

  #expect(name: string): Promise<string | undefined> {
    return this.channel.expect(name, this.serial);
  }

  /** Gives a function to call once the shell has written the fence, or has gone. */
  #reach(fence: Fence): () => Promise<unknown> {
    const outputs = outputsOf(this.streams);
    const reached = Promise.all(outputs.map((output) => output.reached(fence)));
    const quiet = (): Promise<unknown> => Promise.all(outputs.map(({ source }) => caughtUp(source)));
    return async () => {
      if (this.channel.isClosed) return Promise.race([reached, quiet()]);
      if (this.streams !== this.terminal) return reached;
      return (await withTimeout(LOST_FENCE_MS, reached)) ?? Promise.race([reached, quiet()]);
    };
  }

  #hear(name: string, serial: number, text: string): void {
    if (name === 'label') this.label = text;
    else if (name === 'folder') this.folder = decodeBytes(Buffer.from(text.slice(0, -1), 'latin1')) || this.folder;
    else if (name === 'traps' && serial > this.#trapsSerial) {
      this.#trapsSerial = serial;
      const all = readTraps(text);
      this.#missingTraps = Object.entries(OWN_TRAPS).filter(([signal]) =>
        signal === 'SIGRTMAX' ? !all.get(signal)?.includes(OWN_TRAP) : !all.has(signal),
      );
      this.traps = new Map([...all].filter(([, command]) => !command.includes(OWN_TRAP)));
    }
  }
}
