// What a line changed goes from its shell to its client's session, and never into a log, a list or the journal.
import type { ShellReport } from '../../protocol/messages/shell-state.js';
import type { RunningCommand, Sandbox } from '../sandbox/types.js';
import type { ReportedEnding } from './snapshot/report.js';

/** A client fetches its report at once. The oldest are dropped, such as those of commands left in the background. */
const MOST_KEPT = 64;

export class ShellReports {
  readonly #kept = new Map<string, ShellReport>();

  /** Wraps a sandbox so that each report is kept here, and the command's ending says only that there is one. */
  collectFrom(sandbox: Sandbox): Sandbox {
    return {
      ...sandbox,
      start: async (spec, ...rest) => this.collect(await sandbox.start(spec, ...rest), spec.shellState?.report),
    };
  }

  collect(command: RunningCommand, id: string | undefined): RunningCommand {
    if (id === undefined) return command;
    const ended = command.ended.then(({ shellReport, ...ending }: ReportedEnding) => {
      if (!shellReport) return ending;
      this.#kept.set(id, shellReport);
      const [oldest = ''] = this.#kept.keys();
      if (this.#kept.size > MOST_KEPT) this.#kept.delete(oldest);
      return { ...ending, shellChanged: true };
    });
    return { ...command, ended };
  }

  /** The report is not removed, since a request may be sent again after a reconnection. */
  get(id: string | undefined): ShellReport | undefined {
    return id === undefined ? undefined : this.#kept.get(id);
  }
}
