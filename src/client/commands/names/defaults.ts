import { JOB_FLAGS, type JobOptions } from '../job-options.js';
import type { TableCommand } from '../table-command.js';
import { parseWritten } from '../written-options.js';
import { overlay } from './overlay.js';
import { optionsFor, refuseRemembered } from './place.js';

/** A session starts with these, so that `cd` and `profile` can change them. */
const OF_SESSION = ['cwd', 'profile'];
/** These change nothing, or only how output is shown. */
const HARMLESS = ['platform', 'encoding'];

/**
 * Gives a command the remembered values of the options of `cmd` that it has. A flag of its own that only has the same
 * name, such as a timeout for waiting, gets none, except for the network that a forwarded port is on.
 */
export function withRememberedOptions(entry: TableCommand): TableCommand {
  const flags = (entry.options ?? []).filter(
    (flag) =>
      (JOB_FLAGS.includes(flag) && !OF_SESSION.includes(flag.name())) ||
      (entry.name === 'forward' && flag.name() === 'network'),
  );
  if (flags.length === 0 && entry.name !== 'workflow run') return entry;
  const run: TableCommand['run'] = (call) => {
    const { remembered } = call.shell.target;
    if (!remembered) return entry.run(call);
    if (entry.name === 'workflow run') {
      const names = JOB_FLAGS.map((flag) => flag.name()).filter((name) => !HARMLESS.includes(name));
      refuseRemembered(remembered, names, "a workflow, whose file has its jobs' options");
    }
    const defaults = optionsFor(call.command, parseWritten<JobOptions>(remembered.written, flags));
    return entry.run({ ...call, options: overlay<object>(defaults, call.options, call.shell.variablesSet) });
  };
  return { ...entry, run };
}
