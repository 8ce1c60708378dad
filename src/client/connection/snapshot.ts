// The client's snapshot of its session's shell, and what the server is known to have of it.
import type { ShellChangesMessage } from '../../protocol/messages/messages.js';
import { mergeChanges, type ShellState } from '../../protocol/messages/shell-state.js';

/** The server tells a new shell's user of every statement whose key begins with `lost`. */
const LAST_LINE_LOST = { statements: { 'lost changes': 'what the last line changed' }, env: {} };

export class Snapshot {
  /** Undefined without a shell session. */
  state: ShellState | undefined;
  #version = 0;
  #confirmedVersion: number | undefined;
  /** The report ids of the latest line whose changes were to follow, and of the latest whose changes have come. */
  #awaited: string | undefined;
  #received: string | undefined;

  /** For a change that the server's copy does not have. */
  replace(state: ShellState): void {
    this.state = state;
    this.#version++;
  }

  /** With `hasCopy`, the server can keep a copy, and need not be sent the same again. */
  forServer(hasCopy: boolean): ShellState | undefined {
    const [state, version] = [this.state, this.#version];
    if (!state || !hasCopy) return state;
    if (version === this.#confirmedVersion) return { status: state.status, version };
    return { ...state, lines: state.lines ?? mergeChanges(), version };
  }

  /** The server has taken a command with this state. */
  confirm(sent: ShellState | undefined): void {
    if (sent?.lines) this.#confirmedVersion = sent.version;
  }

  expectChanges(report: string): void {
    this.#awaited = report;
  }

  receive({ report, version, changes }: ShellChangesMessage): void {
    this.#received = report ?? this.#awaited;
    if (!this.state || !changes) return;
    if (report !== undefined) this.state = { ...this.state, lines: mergeChanges(this.state.lines, changes) };
    else if (version === this.#version) this.state = { ...this.state, lines: changes };
  }

  /** The server may be another now. One that is the same has sent its copy by this time. */
  reconnected(): void {
    this.#confirmedVersion = undefined;
    if (this.state && this.#awaited !== this.#received)
      this.state = { ...this.state, lines: mergeChanges(this.state.lines, LAST_LINE_LOST) };
    this.#received = this.#awaited;
  }

  /** A request's parameters, for sending again after `reconnected`. */
  refresh(params: unknown, hasCopy: boolean): void {
    const holder = (params as { spec?: object }).spec ?? params;
    const { shellState: sent } = holder as { shellState?: ShellState };
    if (!sent) return;
    const { report, history } = sent;
    const shellState = { ...this.forServer(hasCopy), report, ...(hasCopy && { history }) };
    Object.assign(holder as object, { shellState });
  }
}
