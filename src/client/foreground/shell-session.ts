import { randomBytes } from 'node:crypto';
import { posix } from 'node:path';
import { ignore } from '../../common/async.js';
import { errorMessage } from '../../common/errors.js';
import { formatSize } from '../../common/units.js';
import {
  MAX_STATE_BYTES,
  MOST_HISTORY_ENTRIES,
  mergeChanges,
  type ShellReport,
  type ShellState,
  stateBytes,
} from '../../protocol/messages/shell-state.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Params, Result } from '../../protocol/messages/requests.js';
import type { Connection } from '../connection/connection.js';
import type { UserIo } from '../terminal/user-io.js';

/**
 * Whether a line's changes are kept. Not if it had a secret, which it could copy into a variable that later commands
 * would see, nor if it ran in another shell, profile or image.
 */
function changesSession({ command, secrets, profile, image }: JobSpec): boolean {
  return command.kind === 'line' && command.shell === undefined && !secrets && !profile && !image;
}

/** Leaves out what `--cwd` and `--env` set, which is for that line only. */
function withoutOptions({ changes, cwd, home }: ShellReport, spec: JobSpec): ShellReport {
  const elsewhere = spec.cwd !== undefined;
  const names = [...Object.keys(spec.env ?? {}), ...(elsewhere ? ['OLDPWD'] : [])];
  const keys = [...names.map((name) => `variable ${name}`), ...(elsewhere ? ['folders'] : [])];
  const statements = Object.fromEntries(Object.entries(changes.statements).filter(([key]) => !keys.includes(key)));
  const env = Object.fromEntries(Object.entries(changes.env).filter(([name]) => !names.includes(name)));
  return { changes: { statements, env }, cwd: elsewhere ? undefined : cwd, home };
}

const MOST_HISTORY_CHARACTERS = 256 * 1024;

/** What a session has only at the prompt. */
export interface PromptSide {
  /** True for `-t`, and false for `-T`. */
  choice: boolean | undefined;
  /** Whether the client's terminal has answered a query, as a person's does. */
  hasAnswered(): boolean;
  terminal(): JobSpec['terminal'];
  history(): string[];
}

/** The shell state of the prompt, or of a script with `--keep-state`. It lives in the connection, for every command. */
export class ShellSession {
  /** Resolves once ~/.bashrc has been read. */
  ready: Promise<void> = Promise.resolve();
  isReady = true;
  home: string | undefined;
  /** Whether the server keeps one bash for the lines. */
  #isLive = false;
  #hasTerminals = false;
  #defaultProfile: string | undefined;
  #hasReadBashrc = false;
  #held: (() => Promise<void>) | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly io: () => UserIo,
    private readonly prompt?: PromptSide,
  ) {}

  get isLive(): boolean {
    return this.#isLive && this.connection.supports('live-shell');
  }

  get terminalChoice(): boolean | undefined {
    return this.prompt?.choice;
  }

  /** Whether a plain line gets the prompt's terminal. */
  get givesTerminal(): boolean {
    return this.#wantsTerminal && this.#hasTerminals && this.connection.supports('live-shell');
  }

  get #wantsTerminal(): boolean {
    return this.prompt?.choice ?? this.prompt?.hasAnswered() ?? false;
  }

  /** The history has lines for other servers too, so it is sent only with a line that may ask for it. */
  historyFor({ command }: JobSpec): Pick<ShellState, 'history'> {
    if (!this.prompt || !this.isLive || command.kind !== 'line' || !/\b(history|fc)\b/.test(command.line)) return {};
    let bytes = 0;
    const newest = this.prompt.history().slice(-MOST_HISTORY_ENTRIES).reverse();
    const fitting = newest.filter(
      (entry) => !entry.includes('\0') && (bytes += entry.length) <= MOST_HISTORY_CHARACTERS,
    );
    const history = fitting.reverse();
    // The shell adds the line itself.
    return { history: history.at(-1) === command.line ? history.slice(0, -1) : history };
  }

  /** False with a 0.1.0 server, or a policy that limits programs. Then only `cd`, `export` and `unset` last. */
  get keepsState(): boolean {
    return this.connection.snapshot.state !== undefined && this.connection.supports('shell-state');
  }

  get profile(): string | undefined {
    return this.connection.profile ?? this.#defaultProfile;
  }

  open(): void {
    if (!this.connection.supports('shell-state')) return;
    this.isReady = false;
    this.connection.snapshot.state = {};
    this.ready = this.connection
      .request('shell-open', { bashrc: true, ...this.#shellOptions() })
      .then(
        (answer) => {
          this.#defaultProfile = answer.profile;
          if (!answer.keepsState) this.connection.snapshot.state = undefined;
          this.#takeAnswer(answer);
        },
        (error: unknown) => {
          if (this.connection.server.role === 'viewer') return;
          this.#held = async () => this.io().say(`~/.bashrc was not read: ${errorMessage(error)}`);
        },
      )
      .finally(() => (this.isReady = true));
  }

  /** Shows what ~/.bashrc printed. That is held until this call, so as not to disturb a line that is being typed. */
  async showBashrcOutput(): Promise<void> {
    const show = this.#held;
    this.#held = undefined;
    await show?.().catch(ignore);
  }

  /** Returns a function that applies the change, so that a request given up with Ctrl-C has no effect later. */
  async prepareProfile(profile: string): Promise<() => void> {
    const { connection } = this;
    if (!connection.supports('shell-state'))
      throw connection.tooOldFor('profile', 'Update the server, or use cmd --profile.');
    const bashrc = this.keepsState && !this.#hasReadBashrc;
    const answer = await connection.request('shell-open', {
      profile,
      cwd: connection.cwdAndEnv.cwd,
      check: true,
      bashrc,
      ...this.#shellOptions(),
    });
    return () => {
      connection.profile = profile === this.#defaultProfile ? undefined : profile;
      this.#takeAnswer(answer);
    };
  }

  /** The id under which to ask for a report of what a command changes, if that is to be kept. */
  newReport(spec: JobSpec): string | undefined {
    return this.keepsState && changesSession(spec) ? randomBytes(16).toString('hex') : undefined;
  }

  /** For a report that did not come ahead of its line's ending. */
  async fetchReport(id: string): Promise<ShellReport | null> {
    return (await this.connection.request('shell-report', { report: id })).report;
  }

  applyLine(spec: JobSpec, report: ShellReport | null): void {
    if (report) this.apply(withoutOptions(report, spec));
    else this.io().say('the server no longer knows what this line changed, so that is not kept');
  }

  apply({ changes, cwd, home }: ShellReport): void {
    if (Object.keys(changes.statements).length > 0)
      this.#keep({ lines: mergeChanges(this.connection.snapshot.state?.lines, changes) }, 'this line');
    if (cwd !== undefined) this.connection.cwdAndEnv = { cwd };
    this.home = home;
  }

  setStatus(status: number): void {
    if (this.connection.snapshot.state) this.connection.snapshot.state = { ...this.connection.snapshot.state, status };
  }

  #shellOptions(): Pick<Params<'shell-open'>, 'interactive' | 'terminal'> {
    return {
      interactive: this.prompt !== undefined,
      terminal: this.#wantsTerminal ? this.prompt?.terminal() : undefined,
    };
  }

  #takeAnswer({ bashrc, isLive = false, hasTerminals = false, loginShell }: Result<'shell-open'>): void {
    [this.#isLive, this.#hasTerminals] = [isLive, hasTerminals];
    if (!bashrc) return;
    this.#hasReadBashrc = true;
    this.#keep({ bashrc: bashrc.changes }, '~/.bashrc');
    this.#held = async () => {
      if (bashrc.output) await this.io().write('stderr', bashrc.output.replace(/\n?$/, '\n'));
      if (bashrc.notice) this.io().say(bashrc.notice);
      const name = posix.basename(loginShell ?? 'bash');
      if (name !== 'bash' && this.#wantsTerminal)
        this.io().say(`lines run in bash; for your login shell, ${name}, type shell`);
    };
  }

  #keep(part: ShellState, source: string): void {
    const state = { ...this.connection.snapshot.state, ...part };
    if (stateBytes(state) <= MAX_STATE_BYTES) return this.connection.snapshot.replace(state);
    this.io().say(
      `the shell's state would be over ${formatSize(MAX_STATE_BYTES)}, so what ${source} defined is not kept\n` +
        'Keep large data in a file.',
    );
  }
}
