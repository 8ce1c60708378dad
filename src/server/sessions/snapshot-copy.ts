// The server's copy of a client's snapshot. It saves sending the snapshot with each command, and lets a line end before
// its changes are known: those reach this copy and then the client.
import { FakeCmdError } from '../../common/errors.js';
import type { ShellChangesMessage } from '../../protocol/messages/messages.js';
import { mergeChanges, type ShellState } from '../../protocol/messages/shell-state.js';
import type { Changes } from '../shell/live/shell.js';

export class SnapshotCopy {
  #copy: (Pick<ShellState, 'bashrc' | 'lines'> & { version: number }) | undefined;

  /** The state that a command with this one is to start from. */
  resolve({ version, ...state }: ShellState): ShellState {
    if (version === undefined) return state;
    if (version !== this.#copy?.version) {
      if (!state.lines)
        throw new FakeCmdError('refused', "the server does not have the shell's state\nStart the client again.");
      this.#copy = { version, bashrc: state.bashrc, lines: state.lines };
    }
    return { ...state, bashrc: this.#copy.bashrc, lines: this.#copy.lines };
  }

  /** Gives the message that does the same for the client. */
  apply(report: string, { shellReport, hint }: Changes): ShellChangesMessage {
    const changes = shellReport?.changes;
    if (changes && this.#copy) this.#copy.lines = mergeChanges(this.#copy.lines, changes);
    return { type: 'shell-changes', report, version: this.#copy?.version ?? 0, changes, hint };
  }

  /** For a client that has connected again, and may have missed a message. */
  whole(): ShellChangesMessage | undefined {
    return this.#copy && { type: 'shell-changes', version: this.#copy.version, changes: this.#copy.lines };
  }

  get isInUse(): boolean {
    return this.#copy !== undefined;
  }
}
