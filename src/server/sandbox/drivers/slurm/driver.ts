// Slurm chooses the machine, and another driver makes the container there. So this is a sandbox around a sandbox.
import { FakeCmdError } from '../../../../protocol/errors.js';
import type { JobSpec } from '../../../../protocol/job/spec.js';
import { lowerCaps, profileCaps } from '../../limits.js';
import { ceilingsBelow } from '../../profile/confinement.js';
import { folderFault, folderRefusal } from '../../profile/paths.js';
import { openPlanner, type Planned } from '../../profile/plan.js';
import { chooseProfile, type Profile } from '../../profile/profiles.js';
import { ownPrograms, startScript } from '../../script.js';
import { loadPty } from '../../streams/terminal.js';
import type { Confinement, Contained, ProfileSettings, Sandbox, SandboxSettings, StartOptions } from '../../types.js';
import { unenforceable } from '../choose.js';
import { SlurmJob } from './job.js';
import { GPU_FORMS, gpusFor, isGpuRequest, resourceOptions, slurmRefusal } from './options.js';
import { findSlurm } from './programs.js';
import type { NodeOrder } from './wire.js';

/** As with any driver of the server's, a `host` profile has it only by naming it. */
export function onSlurm({ driver, base }: ProfileSettings, serverDriver: string): boolean {
  return (driver ?? (base === 'host' ? 'auto' : serverDriver)) === 'slurm';
}

/** Such a profile would run on the login node, or be refused only at its first use. */
export function refuseMisfits({ driver, profiles = {} }: SandboxSettings): void {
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

export function usesSlurm({ driver, profiles = {} }: SandboxSettings): boolean {
  return driver === 'slurm' || Object.values(profiles).some((profile) => profile.driver === 'slurm');
}

/** The same profiles, for whichever machine they are opened on. */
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
): NodeOrder {
  const { environment: _sentBySlurm, profiles, ...rest } = withoutSlurm(settings);
  const { memory, ...others } = plan.caps;
  const limits = Number.isFinite(memory) ? plan.caps : others;
  const own = { ...profile, driver: 'auto', gpus: undefined, limits };
  return {
    settings: { ...rest, ceilings: {}, profiles: { ...profiles, [profile.name]: own }, defaultProfile: profile.name },
    spec: { ...spec, limits: undefined, gpus: undefined },
    confinement: given && { startFolder: given.startFolder },
  };
}

/** `openHere` opens the login node's own sandbox, for the other profiles and for the server's questions. */
export async function openSlurm(
  settings: SandboxSettings,
  openHere: (settings: SandboxSettings) => Promise<Sandbox>,
): Promise<Sandbox> {
  const planner = await openPlanner(settings, ({ base, limits }, spec, confinement) => {
    // The login node's memory says nothing of another's.
    const caps = profileCaps(base, settings.ceilings, limits, Infinity);
    return lowerCaps(lowerCaps(caps, ceilingsBelow(caps, confinement?.ceilings)), spec.limits);
  });
  const { byName, usual } = planner.profiles;
  const isSlurms = (profile: Profile | undefined): boolean => !!profile && onSlurm(profile, settings.driver);
  const forSlurm = ({ profile }: JobSpec): boolean => isSlurms(profile === undefined ? usual : byName.get(profile));
  const jobs = new Set<SlurmJob>();
  let closing: Promise<void> | undefined;

  /** All that can be refused without a wait in the queue. */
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
    if (spec.terminal) await loadPty();
    return planned;
  }

  async function submit(spec: JobSpec, confinement?: Confinement, options: StartOptions = {}): Promise<Contained> {
    const [planned, slurm] = await Promise.all([plan(spec, confinement), findSlurm(settings.environment)]);
    if (closing) throw new FakeCmdError('refused', 'the server is stopping');
    const resources = resourceOptions(planned.profile, planned.plan);
    const job = new SlurmJob(slurm, resources, orderFor(settings, planned, spec, confinement));
    jobs.add(job);
    void job.ended.then(() => jobs.delete(job));
    void job.queued.then(options.onPending);
    if (options.signal?.aborted) void job.withdraw();
    else options.signal?.addEventListener('abort', () => void job.withdraw());
    return job.started;
  }

  async function announce(): Promise<string> {
    const names = [...byName.values()].filter(isSlurms).map(({ name }) => name);
    const line = `Slurm runs the commands of these profiles: ${names.join(', ')}`;
    if (!isSlurms(usual)) return line;
    const [planned] = await Promise.all([plan({ command: { kind: 'login' } }), findSlurm(settings.environment)]);
    return `${line}; by default with ${resourceOptions(usual, planned.plan).join(' ') || "the cluster's defaults"}`;
  }

  const announcement = await announce();
  const here = await openHere(withoutSlurm(settings));
  const onLoginNode = (line: string): string => `on the login node, ${line}`;
  return {
    summary: [announcement, ...here.summary.map(onLoginNode)],
    warnings: here.warnings.map(onLoginNode),
    forSlurm,
    async check(spec, confinement) {
      if (!forSlurm(spec)) return here.check(spec, confinement);
      await Promise.all([plan(spec, confinement), findSlurm(settings.environment)]);
    },
    start: (spec, confinement, options) =>
      forSlurm(spec) && !options?.here ? submit(spec, confinement, options) : here.start(spec, confinement),
    close: () => (closing ??= Promise.all([here.close(), ...[...jobs].map((job) => job.kill())]).then(() => {})),
  };
}
