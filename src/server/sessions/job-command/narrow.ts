// Turns a `job start` from within a container into a job that starts where its caller is, and has no more than that has.
import { FakeCmdError } from '../../../common/errors.js';
import { JOB_VARIABLE, type JobCaller, NODE_VARIABLE } from '../../../protocol/messages/shell-requests.js';
import { mergeChanges } from '../../../protocol/messages/shell-state.js';
import { type JobSpec, shellWord } from '../../../protocol/messages/spec.js';
import { ceilingsBelow, lowerLimits } from '../../sandbox/limits/resolve.js';
import { isWithin } from '../../sandbox/system/mounts.js';
import type { Placement } from '../../sandbox/types.js';
import { JOB_FOLDER, type Origin } from './socket.js';

/** A shell sets these for itself, or the server for the caller alone. */
const NOT_PASSED = new Set(['_', 'PWD', 'OLDPWD', 'SHLVL', JOB_VARIABLE, NODE_VARIABLE]);

const withoutJobFolder = (path: string | null | undefined): string | undefined =>
  path
    ?.split(':')
    .filter((folder) => folder !== JOB_FOLDER)
    .join(':');

/** The job starts from the session's snapshot, and gets on top of that whatever is different in its caller's environment. */
export function fromCaller(
  spec: JobSpec,
  { placement, spec: callersSpec }: Origin,
  { env, umask }: JobCaller,
): JobSpec {
  const { shellState, terminal, command } = callersSpec() ?? {};
  const { bashrc, lines } = shellState ?? {};
  const known: JobCaller['env'] = { ...placement.environment, ...mergeChanges(bashrc, lines).env };
  const valueIn = (variables: JobCaller['env'], name: string): string | null =>
    (name === 'PATH' ? withoutJobFolder(variables[name]) : Object.hasOwn(variables, name) ? variables[name] : null) ??
    null;
  const changed = [...new Set([...Object.keys(known), ...Object.keys(env)])]
    .filter(
      (name) => /^[A-Za-z_]\w*$/.test(name) && !NOT_PASSED.has(name) && valueIn(env, name) !== valueIn(known, name),
    )
    .map((name) => [name, valueIn(env, name)] as const);
  const mask = { statements: { umask: `umask ${umask.toString(8).padStart(4, '0')}` }, env: {} };
  const { network, pid } = placement.plan;
  return {
    ...spec,
    // As a line, several words can name a function of the session's.
    command:
      spec.command.kind === 'argv' ? { kind: 'line', line: spec.command.argv.map(shellWord).join(' ') } : spec.command,
    env: { ...Object.fromEntries(changed), ...spec.env },
    profile: spec.profile ?? placement.profile.name,
    network: spec.network ?? (network === 'host' || spec.profile ? undefined : network),
    interactive: (terminal !== undefined || command?.kind === 'login') && pid !== 'private',
    shellState: { bashrc, lines: mergeChanges(lines, mask) },
  };
}

function wideningOf(job: Placement, caller: Placement): string | undefined {
  const [own, other] = [caller.profile, job.profile];
  const isConfined = other.base === 'strict' || job.inImage;
  const covers = (paths: string[], folders: string[]): boolean =>
    paths.every((path) => folders.some((folder) => isWithin(path, folder)));
  if (own.base !== 'host' && (other.base === 'host' || (!isConfined && other.driver !== own.driver)))
    return 'another kind of container';
  if (!covers(own.readable, other.readable)) return 'write access to a folder that is read-only here';
  if (own.base !== 'host' && !covers(other.writable, own.writable)) return 'write access to further folders';
  if (caller.plan.network !== 'host' && ![caller.plan.network, 'none'].includes(job.plan.network))
    return 'another network';
  if (caller.plan.pid === 'private' && job.plan.pid?.startsWith('host')) return "the machine's processes";
  return undefined;
}

/** `job` is where the spec would run, or undefined if on a Slurm node. Gives the spec with its caller's limits. */
export function noWiderThan(caller: Placement, spec: JobSpec, job: Placement | undefined): JobSpec {
  const widening = job ? wideningOf(job, caller) : 'a Slurm node';
  if (widening || !job) {
    throw new FakeCmdError(
      'refused',
      `a job may have no more than the shell that starts it, and this one would have ${widening}\n` +
        'Start it from the prompt, with job start or job rerun at the beginning of its line.',
    );
  }
  lowerLimits(caller.plan.limits, spec.limits);
  return { ...spec, limits: { ...ceilingsBelow(job.plan.limits, caller.plan.limits), ...spec.limits } };
}
