// Starts a command from a session's snapshot, in a container of its own, and learns what a line there has changed.
import type { Readable } from 'node:stream';
import { deferred, ignore, withTimeout } from '../../../common/async.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import type { Confinement, RunningCommand, Sandbox, StartOptions } from '../../sandbox/types.js';
import { compareListings } from './listing.js';
import { reportReader, type ReportedEnding, TOO_LARGE } from './report.js';
import { restoreState } from './restore.js';

/** For a shell that died without a report, while a subshell of it keeps the pipe open. */
const LAST_BYTES_MS = 500;

type Report = Pick<ReportedEnding, 'shellReport' | 'hint'>;

/** Compares the listings from before and after the line. Empty if the shell did not live to give both. */
export function readReport(pipe: Readable): Promise<Report> {
  const report = deferred<Report>();
  let before: string[] | undefined;
  pipe.once('close', () => report.resolve({}));
  const read = reportReader({
    listing(sections) {
      if (!sections) report.resolve({ hint: `${TOO_LARGE}, so what this line changed is not kept` });
      else if (before) report.resolve({ shellReport: compareListings(before, sections) });
      before = sections;
    },
  });
  pipe.on('error', ignore).on('data', read);
  return report.promise;
}

function withReport(command: RunningCommand): RunningCommand {
  const { backChannel } = command;
  if (!backChannel) return command;
  const report = readReport(backChannel);
  const ended = command.ended.then(async (ending): Promise<ReportedEnding> => {
    const { shellReport, hint } = (await withTimeout(LAST_BYTES_MS, report)) ?? {};
    backChannel.destroy();
    return { ...ending, ...(hint && { hint: ending.hint ?? hint }), ...(shellReport && { shellReport }) };
  });
  return { ...command, ended };
}

/** A sandbox that honours a spec's `shellState`. */
export function withSnapshots(sandbox: Sandbox): Sandbox {
  async function start(spec: JobSpec, confinement?: Confinement, options: StartOptions = {}): Promise<RunningCommand> {
    if (!spec.shellState) return sandbox.start(spec, confinement, options);
    const restored = restoreState(spec, await sandbox.place(spec, confinement));
    const command = await sandbox.start(restored.spec, confinement, {
      ...options,
      // The state may have changed the variables and the command.
      placement: undefined,
      // As in an interactive shell, a plain `COMMAND &` goes on.
      keepSurvivors: options.keepSurvivors && 'all',
      setUp: `${restored.setUp}\n${options.setUp ?? ''}`,
      backChannel: restored.reports,
      shownAs: spec.command,
    });
    return withReport(command);
  }

  async function check(spec: JobSpec, confinement?: Confinement): Promise<void> {
    const restored = spec.shellState && restoreState(spec, await sandbox.place(spec, confinement));
    return sandbox.check(restored?.spec ?? spec, confinement);
  }

  return { ...sandbox, start, check };
}
