// A live shell: one bash in one container, which runs a session's lines in turn.
import { join } from 'node:path';
import { deferred, ignore, sleep } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { errorMessage } from '../../../common/errors.js';
import { encodeBytes } from '../../../common/raw-bytes.js';
import { endingWithoutExit, type Ending } from '../../../protocol/messages/ending.js';
import { mergeChanges } from '../../../protocol/messages/shell-state.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import type { CommandLimits, Usage } from '../../sandbox/limits/types.js';
import { WORKSPACE } from '../../sandbox/profile/container-plan.js';
import { folderRefusal } from '../../sandbox/profile/paths.js';
import { sendSignal } from '../../sandbox/system/processes.js';
import type { Placement, RunningCommand } from '../../sandbox/types.js';
import { homeIn } from '../snapshot/listing.js';
import type { ReportedEnding } from '../snapshot/report.js';
import { Background, type ShowOutput } from './background.js';
import type { Bash, Line } from './bash.js';
import { limited } from './limited.js';
import { LiveLine } from './line.js';
import type { Leftovers } from './processes.js';
import { quoted } from './commands.js';
import { Snapshots } from './snapshots.js';

/** The delay lets a line's ending reach its client before the listing takes a processor. A typed line gains a tenth. */
const LIST_AFTER_MS = 4;
const IDLE_CHECK_MS = 1000;
/** Where time is limited, a shell that uses this much of it between lines is killed. */
const MOST_IDLE_CPU_SECONDS = 1;
const NOT_RUN = { exitCode: 125 };

export interface LineRequest {
  spec: JobSpec & { command: { line: string } };
  /** Given if the shell has to change its folder first. */
  moveTo: Placement | undefined;
  limits: CommandLimits;
  /** The client is to be told the folder, even if the line does not change it. */
  tellsFolder: boolean;
  /** With this, the line ends before its listing, unless the prompt shows what it has changed. */
  onChanges: ((changes: Changes) => void) | undefined;
}

export type Changes = ReturnType<Snapshots['report']>;

export class LiveShell {
  /** The folder that the client takes the shell to be in, as the client writes it. */
  clientsFolder: string | undefined;
  #reported: Promise<void> = Promise.resolve();
  /** What the container had used after the last line, read then so that the next need not wait for it. */
  #used: Usage | undefined;
  readonly #snapshots: Snapshots;
  /** Resolves when the present line has ended. */
  #busy: Promise<unknown> | undefined;
  readonly #others: Background;
  #needsNewPipes = false;
  /** The lines up to this one read ~/.bashrc. */
  #lastBashrcLine = 0;
  #idleCheck: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;

  /** With `isWatched`, it may not compute between lines, since that would evade a timeout or a policy's quota. */
  constructor(
    readonly bash: Bash,
    readonly placement: Placement,
    show: ShowOutput,
    private readonly isWatched: boolean,
  ) {
    this.#snapshots = new Snapshots(bash);
    this.#others = new Background(bash, show);
    this.#others.route(bash.streams);
    background(bash.command.ended.then(() => this.close(false)));
  }

  get isBusy(): boolean {
    return this.#busy !== undefined;
  }

  get isUsable(): boolean {
    return !this.#closing && this.bash.isShell && this.bash.serial < this.bash.firstLimit / 2;
  }

  /** Resolves once the changes of the line that ended last have been reported. */
  reported(): Promise<void> {
    return this.#reported;
  }

  /** Runs a line of the server's own, with pipes and no limits. What it leaves running stays until `endBashrc`. */
  runOwn(line: Line): { line: LiveLine; done: Promise<void> } {
    const live = new LiveLine(this.bash, this.#others, {}, 'kept');
    const run = async (): Promise<void> => {
      await this.#chooseStreams({});
      await live.run(line);
      this.#others.ignore([(this.#lastBashrcLine = this.bash.serial)]);
    };
    const done = run()
      .catch(ignore)
      .then(() => live.end({ exitCode: 0 }));
    return { line: live, done: this.#whileBusy(done) };
  }

  async takeBashrc(): Promise<Changes> {
    await this.bash.list();
    const report = this.#snapshots.report({});
    this.clientsFolder = report.shellReport?.cwd ?? this.clientsFolder;
    return report;
  }

  run(request: LineRequest): RunningCommand {
    const { bash, placement } = this;
    const { spec, limits } = request;
    const line = new LiveLine(bash, this.#others, spec, placement.profile.base === 'strict' ? 'ended' : 'awaited');
    const leftBehind = deferred<boolean>();
    const command = bash.host.withHints(
      limited(bash, line, limits, this.#others.hasJobs ? undefined : this.#used),
      spec.command,
      bash.folder,
      leftBehind.promise,
    );
    const began = performance.now();
    let survivors: RunningCommand | undefined;

    const run = async (): Promise<(ending: Ending) => ReportedEnding> => {
      const lost = await this.#prepare(request);
      if (lost.length > 0) line.print(encodeBytes(`fake-cmd: this line has a new shell, without ${lost.join('; ')}\n`));
      // `pexpect` is promised a terminal of its own, so what it sets there must not last.
      const restoreModes = spec.terminal && !spec.terminal.prompt ? await bash.command.saveModes?.() : undefined;
      const { folder, label } = bash;
      const { exitStatus, ...left } = await line.run(lineOf(spec));
      await restoreModes?.();
      const { timeout } = limits;
      const seconds = (performance.now() - began) / 1000;
      survivors = this.#keep(left, { ...limits, timeout: timeout && Math.max(timeout - seconds, 0.001) });
      const { hint, ...report } = await this.#report(request, { folder, label });
      line.end(exitStatus);
      return (ending) => {
        const hints = [ending.hint, hint].filter(Boolean).join('\n');
        return { ...ending, ...report, ...(hints && { hint: hints }) };
      };
    };
    const finished = run().catch((error: unknown) => {
      line.end(NOT_RUN);
      return () => endingWithoutExit('not-started', errorMessage(error));
    });
    background(this.#whileBusy(finished).then(() => leftBehind.resolve(line.endedAny)));
    return {
      ...command,
      ended: finished.then(async (complete) => complete(await command.ended)),
      survivors: () => survivors,
      resize(size) {
        bash.command.resize(size);
        // The terminal tells only its foreground, and a trap of the line's would miss it.
        if (bash.isShell) sendSignal(bash.pid, 'SIGWINCH');
      },
      readsKeys: bash.command.readsKeys,
      takeUnreadKeys: async () => line.unreadKeys,
    };
  }

  /** Ends the shell after its present line. Jobs go on, and so does what ~/.bashrc started. */
  close(runsExitTrap: boolean): Promise<void> {
    const close = async (): Promise<void> => {
      await this.#busy;
      await this.reported();
      clearInterval(this.#idleCheck);
      await this.bash.exit(runsExitTrap);
      if (this.placement.profile.base !== 'host') await this.#others.kill((line) => line > this.#lastBashrcLine);
    };
    return (this.#closing ??= close());
  }

  /** Ends what ~/.bashrc started. */
  endBashrc(): Promise<void> {
    return this.#others.kill((line) => line <= this.#lastBashrcLine);
  }

  async #whileBusy(work: Promise<unknown>): Promise<void> {
    clearInterval(this.#idleCheck);
    this.#busy = work;
    await work;
    this.#busy = undefined;
    if (!this.isWatched || this.#closing) return;
    const cpuSeconds = (): number => this.bash.command.usage().cpuSeconds ?? 0;
    let allowed = cpuSeconds() + MOST_IDLE_CPU_SECONDS;
    this.#idleCheck = setInterval(() => {
      if (this.#others.hasJobs) allowed = cpuSeconds() + MOST_IDLE_CPU_SECONDS;
      else if (cpuSeconds() > allowed) this.bash.command.signal('SIGKILL');
    }, IDLE_CHECK_MS).unref();
  }

  async #chooseStreams({ terminal, input = false }: Pick<JobSpec, 'terminal' | 'input'>): Promise<void> {
    const { bash } = this;
    await bash.list();
    if (terminal && bash.terminal) {
      bash.command.resize(terminal);
      return bash.useTerminal(bash.terminal);
    }
    // Pipes are kept from line to line, unless one has input to close or a job has taken them.
    const { stdin, stderr } = bash.streams;
    if (stderr && !stdin && !input && !this.#needsNewPipes) return;
    if (stderr) stdin?.destroy();
    this.#needsNewPipes = false;
    await bash.useNewPipes(input);
    this.#others.route(bash.streams);
  }

  /** Brings the shell to the state and folder that the line starts from. Gives what could not be restored. */
  async #prepare({ spec, moveTo }: LineRequest): Promise<string[]> {
    const { bash } = this;
    const snapshots = this.#snapshots;
    const { text, lost } = snapshots.restoring(spec, this.placement);
    await this.#chooseStreams(spec);
    if (moveTo) {
      const folder = moveTo.inImage ? join(WORKSPACE, moveTo.subfolder) : moveTo.folder;
      const move = `__fake_cmd[from]=\${OLDPWD-}; \\builtin cd -- ${quoted(folder)} 2>/dev/null && OLDPWD=\${__fake_cmd[from]}`;
      if ((await bash.run({ text: move })) !== 0) throw folderRefusal(folder, "can't be entered");
      await bash.list();
      snapshots.skip();
    }
    this.clientsFolder = spec.cwd;
    if (text) {
      const earlier = bash.channel.takeRemarks();
      await bash.run({ text });
      await bash.list();
      snapshots.skip();
      lost.push(...(bash.channel.takeRemarks(earlier).match(/(?<=^bash: ).*/gm) ?? []));
    }
    return lost;
  }

  /** What the ending of the line is to say of its changes. The rest goes to `onChanges`. */
  async #report(
    { spec, moveTo, tellsFolder, onChanges }: LineRequest,
    before: Pick<Bash, 'folder' | 'label'>,
  ): Promise<Pick<ReportedEnding, 'shellReport' | 'hint' | 'changesFollow'>> {
    const { bash } = this;
    // After --cwd the client leaves out part of the report, so it must have all of it at once.
    const isDeferred = onChanges && !moveTo && bash.label === before.label && bash.isAlive;
    const asked = isDeferred ? sleep(LIST_AFTER_MS) : Promise.resolve();
    const whole = asked.then(() => bash.list()).then(() => this.#snapshots.report(spec.shellState ?? {}));
    this.#reported = whole.then((changes) => {
      if (isDeferred) onChanges(changes);
      this.#used = bash.host.processes.used();
    });
    const { shellReport, hint } = isDeferred ? ({} as Changes) : await whole;
    const cwd = shellReport?.cwd ?? (tellsFolder || bash.folder !== before.folder ? bash.folder : undefined);
    this.clientsFolder = cwd ?? this.clientsFolder;
    const report =
      cwd === undefined
        ? shellReport
        : { changes: mergeChanges(shellReport?.changes), cwd, home: homeIn(bash.listing) };
    return { ...(report && { shellReport: report }), hint, ...(isDeferred && { changesFollow: true }) };
  }

  /** Gives the job in which the line's background goes on, if it has one. */
  #keep({ background: left, helpers }: Leftovers, limits: CommandLimits): RunningCommand | undefined {
    if (left.length === 0) return undefined;
    const { bash } = this;
    // A helper such as `tee` writes the output of later lines, so its pipes can't go to a job.
    this.#needsNewPipes = bash.streams !== bash.terminal && helpers.length === 0;
    if (this.placement.profile.base !== 'host') return this.#others.list(left, helpers, this.#needsNewPipes, limits);
    this.#others.ignore(left.map(({ line }) => line));
    if (this.#needsNewPipes) this.#others.abandon(bash.streams);
    bash.host.processes.letLiveOn?.();
    return undefined;
  }
}

function lineOf({ command, shellState, terminal }: LineRequest['spec']): Line {
  const { status, history } = shellState ?? {};
  // `history -a` would take these entries for new ones, unless they have been written somewhere.
  const load = (history ?? []).map((entry) => `\\builtin history -s -- ${quoted(entry)}`);
  return {
    text: command.line,
    status,
    extras: terminal?.prompt ? ['hooks', 'remember', 'expand'] : ['hooks', 'remember'],
    before: history ? ['\\builtin history -c', ...load, '\\builtin history -a /dev/null'] : [],
  };
}
