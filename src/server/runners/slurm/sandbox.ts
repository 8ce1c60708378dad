// Users choose Slurm as a `driver`, but it only picks the machine: the agent opens an ordinary sandbox there.
import { background } from '../../../common/background.js';
import { FakeCmdError } from '../../../common/errors.js';
import { rawVariables } from '../../../common/exact-system.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import { lowerLimits, profileLimits, ceilingsBelow } from '../../sandbox/limits/resolve.js';
import { folderFault, folderRefusal } from '../../sandbox/profile/paths.js';
import { openPlanner, type Planned } from '../../sandbox/profile/plan.js';
import { chooseProfile, type Profile } from '../../sandbox/profile/profiles.js';
import { openSandbox } from '../../sandbox/sandbox.js';
import { ownPrograms, startScript } from '../../sandbox/script.js';
import { loadPty } from '../../sandbox/streams/pty-binding.js';
import type { Confinement, RunningCommand, Sandbox, SandboxSettings, StartOptions } from '../../sandbox/types.js';
import { unenforceable } from '../../sandbox/drivers/choose.js';
import { withSnapshots } from '../../shell/snapshot/sandbox.js';
import type { AgentOrder } from './agent.js';
import { SlurmJob } from './job.js';
import { GPU_FORMS, gpusFor, isGpuRequest, resourceOptions, slurmRefusal } from './options.js';
import { findSlurm } from './programs.js';

/** A `host` profile does not inherit the server's driver, so it uses Slurm only if it says so itself. */
export function onSlurm({ driver, base }: { driver?: string; base: string }, serverDriver: string): boolean {
  return (driver ?? (base === 'host' ? 'auto' : serverDriver)) === 'slurm';
}

/** Checked at start-up. Otherwise a profile meant for Slurm would run on the login node, or fail at its first use. */
function checkProfiles({ driver, profiles = {} }: SandboxSettings): void {
  for (const [name, profile] of Object.entries(profiles)) {
    const { gpus, partition, account } = profile;
    const refusal = (cause: string): FakeCmdError => new FakeCmdError('usage', `the profile ${name} ${cause}`);
    if (onSlurm(profile, driver)) {
      if (gpus !== undefined && !isGpuRequest(gpus)) throw refusal(`has the GPUs ${gpus}\nSlurm takes ${GPU_FORMS}.`);
    } else if (profile.driver === undefined && (partition ?? account) !== undefined) {
      const key = partition === undefined ? 'an account' : 'a partition';
      throw refusal(`has ${key}, but does not use Slurm\nGive it \`driver: slurm\`, or name another driver in it.`);
    }
  }
}

function usesSlurm({ driver, profiles = {} }: SandboxSettings): boolean {
  return driver === 'slurm' || Object.values(profiles).some((profile) => profile.driver === 'slurm');
}

/** The same profiles, to be run on the machine that opens them. */
function withoutSlurm(settings: SandboxSettings): SandboxSettings {
  const { driver, profiles = {} } = settings;
  const here = Object.entries(profiles).map(([name, profile]) => [
    name,
    onSlurm(profile, driver) ? { ...profile, driver: 'auto', gpus: undefined } : profile,
  ]);
  return { ...settings, driver: driver === 'slurm' ? 'auto' : driver, profiles: Object.fromEntries(here) };
}

function orderFor(
  settings: SandboxSettings,
  { profile, plan }: Planned,
  spec: JobSpec,
  given?: Confinement,
): AgentOrder {
  const { environment: _sentBySlurm, profiles, ...rest } = withoutSlurm(settings);
  const { memory, ...others } = plan.limits;
  const limits = Number.isFinite(memory) ? plan.limits : others;
  const own = { ...profile, driver: 'auto', gpus: undefined, limits };
  return {
    settings: { ...rest, ceilings: {}, profiles: { ...profiles, [profile.name]: own }, defaultProfile: profile.name },
    rawVariables: rawVariables(),
    spec: { ...spec, limits: undefined, gpus: undefined },
    confinement: given && { startFolder: given.startFolder },
  };
}

/** The sandbox for a server's or a keeper's jobs. If no profile uses Slurm, that is just this machine's own. */
export async function openJobSandbox(
  settings: SandboxSettings,
  localOptions?: Parameters<typeof openSandbox>[1],
): Promise<Sandbox> {
  checkProfiles(settings);
  if (!usesSlurm(settings)) return withSnapshots(await openSandbox(settings, localOptions));
  const planner = await openPlanner(settings, ({ base, limits }, spec, confinement) => {
    // The login node's memory says nothing of another's.
    const caps = profileLimits(base, settings.ceilings, limits, Infinity);
    return lowerLimits(lowerLimits(caps, ceilingsBelow(caps, confinement?.ceilings)), spec.limits);
  });
  const { byName, usual } = planner.profiles;
  const runsOnSlurm = (profile: Profile | undefined): boolean => !!profile && onSlurm(profile, settings.driver);
  const isBatchJob = ({ profile }: JobSpec): boolean =>
    runsOnSlurm(profile === undefined ? usual : byName.get(profile));
  const jobs = new Set<SlurmJob>();
  let closing: Promise<void> | undefined;

  /** Refuses all that it can before the job waits in Slurm's queue. */
  async function plan(spec: JobSpec, confinement?: Confinement): Promise<Planned> {
    const gpus = gpusFor(spec.gpus, chooseProfile(planner.profiles, spec.profile));
    const planned = await planner.plan({ ...spec, gpus: undefined }, confinement);
    const { folder } = planned;
    planned.plan.gpus = gpus;
    const refusal = slurmRefusal(planned.plan);
    if (refusal) throw unenforceable(planned.plan, [`the slurm driver ${refusal}`]);
    const fault = await folderFault(folder);
    if (fault) throw folderRefusal(folder, fault);
    startScript(spec, { folder, environment: {}, inImage: false, programs: ownPrograms() });
    if (spec.terminal) loadPty();
    return planned;
  }

  async function submit(spec: JobSpec, confinement?: Confinement, options: StartOptions = {}): Promise<RunningCommand> {
    const [planned, slurm] = await Promise.all([plan(spec, confinement), findSlurm(settings.environment)]);
    if (closing) throw new FakeCmdError('refused', 'the server is stopping');
    const resources = resourceOptions(planned.profile, planned.plan);
    const job = new SlurmJob(slurm, resources, orderFor(settings, planned, spec, confinement));
    jobs.add(job);
    background(job.ended.then(() => jobs.delete(job)));
    background(job.queued.then(options.onPending));
    if (options.signal?.aborted) background(job.cancelIfQueued());
    else options.signal?.addEventListener('abort', () => background(job.cancelIfQueued()));
    return job.started;
  }

  async function announce(): Promise<string> {
    const names = [...byName.values()].filter(runsOnSlurm).map(({ name }) => name);
    const line = `Slurm runs the commands of these profiles: ${names.join(', ')}`;
    if (!runsOnSlurm(usual)) return line;
    const [planned] = await Promise.all([plan({ command: { kind: 'login' } }), findSlurm(settings.environment)]);
    return `${line}; by default with ${resourceOptions(usual, planned.plan).join(' ') || "the cluster's defaults"}`;
  }

  const announcement = await announce();
  const here = withSnapshots(await openSandbox(withoutSlurm(settings), localOptions));
  const onLoginNode = (line: string): string => `on the login node, ${line}`;
  return {
    summary: [announcement, ...here.summary.map(onLoginNode)],
    warnings: here.warnings.map(onLoginNode),
    isBatchJob,
    place: here.place,
    async check(spec, confinement) {
      if (!isBatchJob(spec)) return here.check(spec, confinement);
      await Promise.all([plan(spec, confinement), findSlurm(settings.environment)]);
    },
    start: (spec, confinement, options) =>
      isBatchJob(spec) && !options?.here ? submit(spec, confinement, options) : here.start(spec, confinement, options),
    close: () => (closing ??= Promise.all([here.close(), ...[...jobs].map((job) => job.kill())]).then(() => {})),
  };
}
