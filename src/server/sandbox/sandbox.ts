import { join } from 'node:path';
import { errorMessage, FakeCmdError } from '../../protocol/errors.js';
import type { JobSpec } from '../../protocol/job/spec.js';
import { chooseEnforcer } from './caps/enforcer.js';
import { caveat } from './caps/means.js';
import type { Caps } from './caps/types.js';
import { candidates, type Choice, DriverChooser, refuseUnknownDriver, unenforceable } from './drivers/choose.js';
import { Residents } from './drivers/local/residents.js';
import { openSlurm, refuseMisfits, usesSlurm } from './drivers/slurm/driver.js';
import type { Container, Driver, DriverTools, StartScript } from './drivers/types.js';
import { lowerCaps, profileCaps } from './limits.js';
import { ceilingsBelow } from './profile/confinement.js';
import { profileEnvironment } from './profile/environment.js';
import { withHints } from './profile/hints.js';
import { folderFault, folderRefusal } from './profile/paths.js';
import { openPlanner, type Planned } from './profile/plan.js';
import { hasImage, type Profile, shedBy } from './profile/profiles.js';
import { findPrograms, NO_FOLDER, ownPrograms, startScript } from './script.js';
import { Spare } from './spare.js';
import { abandon, prepare, run, type Prepared } from './start.js';
import { endWithCommand } from './streams/background.js';
import { PipeSupply } from './streams/pipes.js';
import { loadPty } from './streams/terminal.js';
import { tryOut } from './trial.js';
import type { Confinement, Contained, Sandbox, SandboxSettings } from './types.js';

const NO_CONTAINER =
  "commands run WITHOUT a container: they can read the server's keys and change all that its user can";
/** Their waiting containers cost next to nothing, and see what a new one would. */
const QUICK_DRIVERS = ['bubblewrap', 'unshare'];
const EMPTY: JobSpec = { command: { kind: 'line', line: '' } };

function withLivingBackground(command: Contained, container: Container): Contained {
  const leftBehind = container.exited.then((exit) => exit.leftBehind ?? false);
  const { stdout, stderr } = command;
  return {
    ...command,
    stdout: endWithCommand(stdout, leftBehind),
    stderr: stderr && endWithCommand(stderr, leftBehind),
  };
}

function withCaveat(command: Contained, hint: string | undefined): Contained {
  if (!hint) return command;
  const ended = command.ended.then((ending) => ({ ...ending, hint: ending.hint ? `${ending.hint}; ${hint}` : hint }));
  return { ...command, ended };
}

interface OpenOptions extends Pick<DriverTools, 'shield'> {
  keepSpare?: boolean;
  /** For a sandbox that is opened for one command: what to try, in place of an empty one in the start folder. */
  first?: { spec: JobSpec; confinement?: Confinement };
}

/** Tries the default profile by really starting a container. Throws a FakeCmdError if the settings can't be honoured. */
export async function openSandbox(
  settings: SandboxSettings,
  { keepSpare, first, shield }: OpenOptions = {},
): Promise<Sandbox> {
  refuseMisfits(settings);
  if (usesSlurm(settings)) return openSlurm(settings, (here) => openSandbox(here, { keepSpare }));
  refuseUnknownDriver(settings.driver);
  const capsOf = ({ base, limits }: Profile): Caps => profileCaps(base, settings.ceilings, limits);
  const [planner, programs] = await Promise.all([
    openPlanner(settings, (profile, spec, confinement) => {
      const caps = capsOf(profile);
      return lowerCaps(lowerCaps(caps, ceilingsBelow(caps, confinement?.ceilings)), spec.limits);
    }),
    findPrograms(settings),
  ]);
  const { usual, byName } = planner.profiles;
  const hostAllowed = [...byName.values()].some((profile) => profile.name === 'host' && !shedBy(usual, profile));

  const { enforcer, whyNoCgroup } = await chooseEnforcer(capsOf(usual));
  const pipes = new PipeSupply();
  const residents = keepSpare ? new Residents() : undefined;
  const closeTools = (): Promise<void> => Promise.all([pipes.close(), residents?.close()]).then(() => enforcer.close());
  const drivers = new DriverChooser({ pipes, enforcer, residents, shield }, (driver, plan) =>
    tryOut(driver, pipes, plan),
  );
  const wantedBy = (profile: Profile): string => profile.driver ?? (profile.base === 'host' ? 'auto' : settings.driver);
  /** Clients hear warnings as they connect, so a fallback to no container is taken only if the start-up met it. */
  let fallbackAllowed = true;

  async function choose({ profile, plan }: Planned): Promise<Choice> {
    const asksNoMore = profile.base === 'standard' && profile.readable.length === 0;
    const names = candidates(wantedBy(profile), plan, asksNoMore && fallbackAllowed);
    // A command's own limits and volumes say nothing of whether a driver works.
    const choice = await drivers.choose(names, { ...plan, caps: capsOf(profile), volumes: [] });
    const { name, driver } = choice;
    const ignored = !driver.isolates && profile.readable.length > 0 ? "can't make a path read-only" : undefined;
    const refusal = driver.refusal(plan) ?? ignored;
    if (refusal) throw unenforceable(plan, [`the ${name} driver ${refusal}`]);
    // Where the server has no cgroups, an engine may still have its own.
    if (!driver.interior || enforcer.hasCgroups) enforcer.check(plan.caps, plan.workFolder);
    return choice;
  }

  async function startUp(): Promise<Pick<Sandbox, 'summary' | 'warnings'>> {
    const planned = await planner.plan(first?.spec ?? EMPTY, first?.confinement);
    const wanted = wantedBy(usual);
    if (wanted !== 'auto' && !hasImage(usual) && (await drivers.open(wanted).catch(() => undefined))?.interior)
      return { summary: [`container: ${wanted}, for commands that name an image`], warnings: [] };
    const { driver, passedOver } = await choose(planned);
    const bare = [...byName.values()].filter((profile) => profile.base === 'standard' && wantedBy(profile) === 'host');
    return {
      summary: [
        ...driver.describe(planned.plan),
        ...(whyNoCgroup ? [`no cgroups: ${whyNoCgroup}`] : []),
        ...passedOver,
      ],
      warnings: driver.isolates ? bare.map(({ name }) => `in the profile ${name}, ${NO_CONTAINER}`) : [NO_CONTAINER],
    };
  }

  const announcements = await startUp().catch((error) => closeTools().then(() => Promise.reject(error)));
  fallbackAllowed = announcements.warnings.includes(NO_CONTAINER);
  // What the default profile has is said once, as a client connects, and any other after each command.
  const usualCaveat = caveat(capsOf(usual));
  if (usualCaveat) announcements.warnings.push(usualCaveat);
  const containers = new Set<Container>();
  const spare = new Spare();
  const starts = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;

  function scriptFor(spec: JobSpec, { profile, folder, descent }: Planned, { interior }: Driver): StartScript {
    const inImage = interior !== undefined;
    return startScript(spec, {
      inImage,
      folder: interior ? join(interior.workFolder, descent) : folder,
      environment: profileEnvironment(profile, settings.environment, inImage),
      programs: inImage || profile.base === 'strict' ? ownPrograms(interior?.shell) : programs,
    });
  }

  async function launch(spec: JobSpec, planned: Planned): Promise<Contained> {
    const { plan } = planned;
    const { name, driver } = await choose(planned);
    const script = scriptFor(spec, planned, driver);
    const fresh = (): Promise<Prepared> => prepare(driver, pipes, plan, { terminal: spec.terminal, input: spec.input });
    const ordinary = plan.profile.base === 'standard' && QUICK_DRIVERS.includes(name) && !spec.terminal;
    const prepared = await (keepSpare && ordinary ? spare.take(plan, spec.input ?? false, fresh) : fresh());
    const { container } = prepared;
    containers.add(container);
    void container.exited.then(() => containers.delete(container));
    if (closing) await abandon(prepared);
    const command = await run(prepared, script);
    if (plan.profile.base === 'host') return withLivingBackground(command, container);
    const standard = plan.profile.base === 'standard' && !driver.interior;
    return standard ? withHints(command, container, hostAllowed && driver.isolates) : command;
  }

  async function start(spec: JobSpec, confinement?: Confinement): Promise<Contained> {
    const planned = await planner.plan(spec, confinement);
    try {
      return withCaveat(await launch(spec, planned), usualCaveat ? undefined : caveat(planned.plan.caps));
    } catch (error) {
      if (closing) throw new FakeCmdError('refused', 'the server is stopping');
      if (error instanceof FakeCmdError) throw error;
      if (errorMessage(error).includes(NO_FOLDER)) {
        const folder = join(planned.folder, planned.descent);
        throw folderRefusal(
          folder,
          (await folderFault(folder)) ?? 'is hidden from commands, or closed to them, on the server',
        );
      }
      throw new FakeCmdError('refused', `the container could not start: ${errorMessage(error)}`);
    } finally {
      // Not before the caller has seen the command start.
      setImmediate(() => pipes.restock());
    }
  }

  async function check(spec: JobSpec, confinement?: Confinement): Promise<void> {
    const planned = await planner.plan(spec, confinement);
    scriptFor(spec, planned, (await choose(planned)).driver);
    if (spec.terminal) await loadPty();
    const fault = await folderFault(planned.folder);
    if (fault) throw folderRefusal(planned.folder, fault);
  }

  async function close(): Promise<void> {
    containers.forEach((container) => container.signal('SIGKILL'));
    await Promise.allSettled([...starts, spare.close()]);
    await Promise.all([...containers].map((container) => container.exited));
    await closeTools();
  }

  /** So that `close` waits for it. */
  function tracked<T>(work: Promise<T>): Promise<T> {
    const result = work.finally(() => starts.delete(result));
    starts.add(result);
    return result;
  }

  return {
    ...announcements,
    check: (spec, confinement) => tracked(check(spec, confinement)),
    start: (spec, confinement) => tracked(start(spec, confinement)),
    close: () => (closing ??= close()),
  };
}
