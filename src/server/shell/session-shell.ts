// One session's shell: decides which lines its live bash runs, and replaces that bash when it has gone or does not suit.
import { ignore } from '../../common/async.js';
import { background } from '../../common/background.js';
import type { ServerMessage } from '../../protocol/messages/messages.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Grant } from '../access/grant.js';
import { lowerLimits } from '../sandbox/limits/resolve.js';
import { isWithin } from '../sandbox/system/mounts.js';
import type { Confinement, Placement, RunningCommand, Sandbox, StartOptions } from '../sandbox/types.js';
import { fromAnywhere } from './adjust.js';
import { showOutputTo } from './client-output.js';
import { Bash } from './live/bash.js';
import { type Bashrc, readBashrc } from './live/bashrc.js';
import { type LineRequest, LiveShell } from './live/shell.js';

/** What a command is started with, and what is to be undone once its container has gone. */
export interface Extras {
  setUp: string;
  /** Shell code that puts back what ~/.bashrc may have undone of `setUp`. */
  repair: string;
  release(): void;
}

export interface ShellClient {
  send(message: ServerMessage, bytes?: Buffer): void;
  extrasFor(placement: Placement): Promise<Extras | undefined>;
}

/** What a line may have and still run in the session's shell. Any other option needs a container of its own. */
const PLAIN = new Set([
  'command',
  'cwd',
  'input',
  'terminal',
  'killDisabled',
  'discardOutput',
  'profile',
  'interactive',
  'shellState',
  'jobCommand',
]);

/** Only a line whose changes the client will keep asks for a report. */
function isPlainLine(spec: JobSpec): spec is LineRequest['spec'] {
  const { command, shellState, env = {}, terminal } = spec;
  const hasOption = Object.entries(spec).some(
    ([name, value]) => value !== undefined && name !== 'env' && !PLAIN.has(name),
  );
  const isLine = command.kind === 'line' && command.shell === undefined && shellState?.report !== undefined;
  return isLine && !hasOption && Object.keys(env).length === 0 && terminal?.echo !== false;
}

export interface LineOptions extends StartOptions {
  /** A limit for this line alone, in seconds. */
  timeout?: number | undefined;
  onChanges?: LineRequest['onChanges'];
}

export class SessionShell {
  usedAt = 0;
  #shell: LiveShell | undefined;
  /** The profile and `interactive` of that shell. */
  #kind = '';
  /** Those in which no live shell can be had, as in an image without bash. */
  readonly #impossible = new Set<string>();
  readonly #bashrcShells: LiveShell[] = [];
  /** The terminal of the prompt, once it has asked for one. */
  #terminal: JobSpec['terminal'];
  /** The id under which the shell's latest line reports. */
  #latestReport: string | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(
    private readonly sandbox: Sandbox,
    private readonly defaultProfile: string,
    private readonly client: ShellClient,
  ) {}

  /** Resolves once the changes of the line that ended last have been reported. */
  get reported(): Promise<void> {
    return this.#shell?.reported() ?? Promise.resolve();
  }

  get isIdle(): boolean {
    return this.#shell?.isBusy === false;
  }

  /** Starts the shell ahead of its first line, or in order to read ~/.bashrc. */
  open({ spec, confinement, owner }: Grant, readsBashrc: boolean): Promise<{ isLive: boolean; bashrc?: Bashrc }> {
    this.#terminal = spec.terminal ?? this.#terminal;
    return this.#inTurn(async () => {
      if (!readsBashrc && this.#shell?.isUsable && this.#kind === this.#kindOf(spec)) return { isLive: true };
      const opened = await this.#replace(spec, confinement, owner).catch((error: unknown) => {
        // An image may lack what a terminal needs, and still run lines with pipes.
        this.#terminal = undefined;
        throw error;
      });
      if (!opened || !readsBashrc) return { isLive: opened !== undefined };
      this.#bashrcShells.push(opened.shell);
      return { isLive: true, bashrc: await readBashrc(opened.shell, opened.repair) };
    });
  }

  /** Undefined if the command has to have a container of its own. */
  async run(
    spec: JobSpec,
    confinement: Confinement | undefined,
    options: LineOptions,
  ): Promise<RunningCommand | undefined> {
    if (!isPlainLine(spec) || this.sandbox.isBatchJob?.(spec)) return undefined;
    if (spec.terminal?.prompt) this.#terminal = spec.terminal;
    else if (spec.terminal && !this.#terminal) return undefined;
    return this.#inTurn(() =>
      this.#run(spec, confinement, options).catch(async (error: unknown) => {
        // A session whose folder was removed must still be able to leave it.
        const line = spec.cwd && fromAnywhere(spec.command.line, spec.cwd);
        if (!line) throw error;
        return this.#run({ ...spec, cwd: undefined, command: { kind: 'line', line } }, confinement, options, true);
      }),
    );
  }

  /** The next line gets a new shell, from the snapshot. A line that still runs keeps the old one until it ends. */
  retire(): void {
    background(this.#shell?.close(false));
    this.#shell = undefined;
  }

  retireIfUsedBy(report: string | undefined): void {
    if (report !== undefined && this.#latestReport === report) this.retire();
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#turn;
    await this.#shell?.close(true);
    await Promise.all(this.#bashrcShells.map((shell) => shell.close(false).then(() => shell.endBashrc())));
  }

  #kindOf({ profile = this.defaultProfile, interactive = false }: JobSpec): string {
    return JSON.stringify([profile, interactive]);
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#turn.then(() => this.reported).then(work);
    this.#turn = done.catch(ignore);
    return done;
  }

  async #run(
    spec: LineRequest['spec'],
    confinement: Confinement | undefined,
    { owner, timeout, onChanges }: LineOptions,
    tellsFolder = false,
  ): Promise<RunningCommand | undefined> {
    let shell = this.#shell;
    const hasTerminal = !spec.terminal || shell?.bash.terminal !== undefined;
    if (!shell?.isUsable || shell.isBusy || this.#kind !== this.#kindOf(spec) || !hasTerminal) shell = undefined;
    let moveTo: Placement | undefined;
    if (shell && shell.clientsFolder !== spec.cwd) moveTo = await this.sandbox.place(spec, confinement);
    if (shell && (await this.#cannotSee(shell, moveTo, spec, confinement))) [shell, moveTo] = [undefined, undefined];
    shell ??= (await this.#replace(spec, confinement, owner))?.shell;
    if (!shell) return undefined;
    [this.#latestReport, this.usedAt] = [spec.shellState?.report, performance.now()];
    const { limits } = shell.placement.plan;
    const isShorter = timeout !== undefined && timeout < (limits.timeout ?? Infinity);
    const command = shell.run({
      spec,
      moveTo,
      tellsFolder,
      onChanges,
      limits: isShorter ? lowerLimits(limits, { timeout }) : limits,
    });
    if (this.#closed) background(shell.close(true));
    return command;
  }

  /** Under `strict` and in an image, a container has only the folder that it started in. Another needs a new container. */
  async #cannotSee(
    { placement: own, bash }: LiveShell,
    moveTo: Placement | undefined,
    spec: JobSpec,
    confinement: Confinement | undefined,
  ): Promise<boolean> {
    if (own.inImage) return moveTo !== undefined && moveTo.folder !== own.folder;
    const folder = moveTo?.folder ?? bash.folder;
    if (own.profile.base !== 'strict' || own.plan.files.writable.some((path) => isWithin(folder, path))) return false;
    return folder !== own.folder && (await this.sandbox.place(spec, confinement).then(Boolean, () => false));
  }

  async #replace(
    spec: JobSpec,
    confinement: Confinement | undefined,
    owner: string | undefined,
  ): Promise<{ shell: LiveShell; repair: string } | undefined> {
    const kind = this.#kindOf(spec);
    if (this.#impossible.has(kind)) return undefined;
    const { command, cwd, profile, interactive } = spec;
    const own = { cwd, profile, interactive, terminal: this.#terminal };
    const placement = await this.sandbox.place({ ...own, command }, confinement);
    const extras = await this.client.extrasFor(placement);
    const starting = Bash.start(this.sandbox, own, confinement, { owner, here: true, setUp: extras?.setUp });
    background(starting.then((bash) => bash && gone(bash.command), ignore).then(extras?.release));
    const bash = await starting;
    this.retire();
    if (!bash) return void this.#impossible.add(kind);
    const { timeout, idleTimeout } = placement.plan.limits;
    const show = showOutputTo((message, bytes) => this.client.send(message, bytes));
    const shell = new LiveShell(bash, placement, show, !!(confinement ?? timeout ?? idleTimeout));
    shell.clientsFolder = cwd;
    [this.#shell, this.#kind] = [shell, kind];
    return { shell, repair: extras?.repair ?? '' };
  }
}

/** Resolves once nothing is left in the command's container. */
export async function gone(command: RunningCommand): Promise<void> {
  await command.ended;
  await command.survivors?.()?.ended;
}
