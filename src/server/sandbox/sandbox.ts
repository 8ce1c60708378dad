// The sandbox runs one command in one container. `start` plans it (profile/), chooses a driver (drivers/), writes its
// script (script.ts), gets a container (start.ts, or prewarmed.ts) and sends the script to the shell that waits there.
import { join } from 'node:path';
import { background } from '../../common/background.js';
import { errorMessage, FakeCmdError } from '../../common/errors.js';
import { isNamedNetwork } from '../../protocol/messages/networks.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import { candidates, type Choice, DriverChooser, refuseUnknownDriver, unenforceable } from './drivers/choose.js';
import { disowns } from './drivers/leftovers/disown.js';
import { LauncherPool } from './drivers/local/launcher-pool.js';
import type { Container, DriverTools, StartScript } from './drivers/types.js';
import { hangUpTerminal } from './hang-up.js';
import { withHints } from './hints.js';
import { chooseEnforcer } from './limits/enforcer.js';
import { caveat } from './limits/mechanisms.js';
import { ceilingsBelow, lowerLimits, profileLimits } from './limits/resolve.js';
import type { CommandLimits } from './limits/types.js';
import { Networks } from './networks/networks.js';
import { PrewarmedContainer } from './prewarmed.js';
import { WORKSPACE } from './profile/container-plan.js';
import { folderFault, folderRefusal } from './profile/paths.js';
import { openPlanner, type Planned } from './profile/plan.js';
import { hasImage, type Profile, profileEnvironment, restrictionLost } from './profile/profiles.js';
import { findPrograms, NO_FOLDER, ownPrograms, startScript } from './script.js';
import { abandon, prepare, type Prepared, run, runEmptyCommand } from './start.js';
import { endWithCommand } from './streams/background.js';
import { PipeSupply } from './streams/pipes.js';
import { loadPty } from './streams/pty-binding.js';
import { SharedKillSwitch } from './system/kill-switch.js';
import type { Confinement, Host, Placement, RunningCommand, Sandbox, SandboxSettings, StartOptions } from './types.js';

const NO_CONTAINER =
  "commands run WITHOUT a container: they can read the server's keys and change all that its user can";
const EMPTY: JobSpec = { command: { kind: 'line', line: '' } };

function detachBackground(command: RunningCommand, container: Container): RunningCommand {
  const leftBehind = container.exited.then((exit) => exit.leftBehind ?? false);
  const { stdout, stderr } = command;
  return {
    ...command,
    stdout: endWithCommand(stdout, leftBehind),
    stderr: stderr && endWithCommand(stderr, leftBehind),
  };
}

function withCaveat(command: RunningCommand, hint: string | undefined): RunningCommand {
  if (!hint) return command;
  const ended = command.ended.then((ending) => ({ ...ending, hint: ending.hint ? `${ending.hint}; ${hint}` : hint }));
  return { ...command, ended };
}

interface OpenOptions extends Pick<DriverTools, 'shield'> {
  prewarm?: boolean;
  /** For a sandbox that will run one command: the command whose plan is tried at start-up, in place of an empty one. */
  first?: { spec: JobSpec; confinement?: Confinement };
}

/** Tries the default profile by really starting a container. Throws a FakeCmdError if the settings can't be honoured. */
export async function openSandbox(
  settings: SandboxSettings,
  { prewarm, first, shield }: OpenOptions = {},
): Promise<Sandbox> {
  refuseUnknownDriver(settings.driver);
  const limitsOf = ({ base, limits }: Profile): CommandLimits => profileLimits(base, settings.ceilings, limits);
  const [planner, programs] = await Promise.all([
    openPlanner(settings, (profile, spec, confinement) => {
      const limits = limitsOf(profile);
      return lowerLimits(lowerLimits(limits, ceilingsBelow(limits, confinement?.ceilings)), spec.limits);
    }),
    findPrograms(settings),
  ]);
  const { usual, byName } = planner.profiles;
  const hostAllowed = [...byName.values()].some(
    (profile) => profile.name === 'host' && !restrictionLost(usual, profile),
  );

  const { enforcer, whyNoCgroup } = await chooseEnforcer(limitsOf(usual));
  const pipes = new PipeSupply();
  const launcherPool = prewarm ? new LauncherPool() : undefined;
  const killSwitch = new SharedKillSwitch();
  const networks = new Networks(settings);
  async function closeTools(): Promise<void> {
    networks.tidy();
    await Promise.all([pipes.close(), launcherPool?.close(), killSwitch.close()]);
    enforcer.close();
  }
  const drivers = new DriverChooser({ pipes, enforcer, launcherPool, killSwitch, networks, shield }, (driver, plan) =>
    runEmptyCommand(driver, pipes, plan),
  );
  const wantedBy = (profile: Profile): string => profile.driver ?? (profile.base === 'host' ? 'auto' : settings.driver);
  /**
   * Clients are warned only as they connect. So `auto` may fall back to no container only if it did so at start-up: a
   * later fallback would run commands unconfined without telling anyone.
   */
  let fallbackAllowed = true;

  async function choose({ profile, plan }: Planned): Promise<Choice> {
    const needsNoContainer = profile.base === 'standard' && profile.readable.length === 0;
    const names = candidates(wantedBy(profile), plan, needsNoContainer && fallbackAllowed);
    // A command's own limits and volumes say nothing of whether a driver works.
    const choice = await drivers.choose(names, { ...plan, limits: limitsOf(profile), volumes: [] });
    const { name, driver } = choice;
    const ignored = !driver.isolates && profile.readable.length > 0 ? "can't make a path read-only" : undefined;
    const refusal = driver.refusal(plan) ?? ignored;
    if (refusal) throw unenforceable(plan, [`the ${name} driver ${refusal}`]);
    // Where the server has no cgroups, an engine may still have its own.
    if (!driver.usesImage || enforcer.hasCgroups) enforcer.check(plan.limits, plan.workFolder);
    return choice;
  }

  async function startUp(): Promise<Pick<Sandbox, 'summary' | 'warnings'>> {
    const planned = await planner.plan(first?.spec ?? EMPTY, first?.confinement);
    const wanted = wantedBy(usual);
    if (wanted !== 'auto' && !hasImage(usual) && (await drivers.open(wanted).catch(() => undefined))?.usesImage)
      return { summary: [`container: ${wanted}, for commands that name an image`], warnings: [] };
    const { driver, passedOver } = await choose(planned);
    const withoutContainer = [...byName.values()].filter(
      (profile) => profile.base === 'standard' && wantedBy(profile) === 'host',
    );
    return {
      summary: [
        ...driver.describe(planned.plan),
        ...(whyNoCgroup ? [`no cgroups: ${whyNoCgroup}`] : []),
        ...passedOver,
      ],
      warnings: driver.isolates
        ? withoutContainer.map(({ name }) => `in the profile ${name}, ${NO_CONTAINER}`)
        : [NO_CONTAINER],
    };
  }

  const announcements = await startUp().catch((error) => closeTools().then(() => Promise.reject(error)));
  fallbackAllowed = announcements.warnings.includes(NO_CONTAINER);
  // A caveat on the default profile's limits is shown once, as a client connects. Any other follows each command.
  const usualCaveat = caveat(limitsOf(usual));
  if (usualCaveat) announcements.warnings.push(usualCaveat);
  const containers = new Set<Container>();
  const prewarmed = new PrewarmedContainer();
  const starts = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;

  async function place(spec: JobSpec, confinement?: Confinement): Promise<Placement> {
    const planned = await planner.plan(spec, confinement);
    const { profile, plan } = planned;
    const inImage = hasImage(plan);
    const hasOwnPrograms = inImage || profile.base === 'strict';
    return {
      ...planned,
      inImage,
      shells: hasOwnPrograms ? undefined : { line: programs.shell, login: programs.loginShell },
      environment: profileEnvironment(profile, settings.environment, inImage),
    };
  }

  function scriptFor(spec: JobSpec, placement: Placement, { setUp = '', backChannel }: StartOptions = {}): StartScript {
    const { inImage, folder, subfolder, environment, shells } = placement;
    const script = startScript(spec, {
      inImage,
      folder: inImage ? join(WORKSPACE, subfolder) : folder,
      environment,
      programs: shells ? programs : ownPrograms(),
    });
    return { ...script, setUp: `${script.setUp}\n${setUp}`, backChannel };
  }

  async function launch(
    spec: JobSpec,
    confinement: Confinement | undefined,
    planned: Placement,
    options: StartOptions,
  ): Promise<RunningCommand> {
    const { keepSurvivors = false, owner, hostsOthers } = options;
    const named = isNamedNetwork(planned.plan.network);
    const plan = named ? { ...planned.plan, owner, peers: confinement?.peers } : planned.plan;
    const { driver } = await choose(planned);
    const fresh = (): Promise<Prepared> => prepare(driver, pipes, plan, { terminal: spec.terminal, input: spec.input });
    // An idle container would keep a named network alive.
    const ordinary = prewarm && !named && plan.profile.base === 'standard' && driver.canPrewarm && !spec.terminal;
    const script = scriptFor(spec, planned, options);
    const prepared = await (ordinary && !hostsOthers ? prewarmed.take(plan, spec.input ?? false, fresh) : fresh());
    const { container } = prepared;
    containers.add(container);
    background(container.exited.finally(() => containers.delete(container)));
    if (closing) {
      await abandon(prepared);
      throw new FakeCmdError('refused', 'the server is stopping');
    }
    // Under sshd, a terminal's plain background is hung up as its command ends.
    const asSshd = spec.likeSshd && !spec.terminal;
    if (asSshd) container.leftovers.awaitOutput();
    if (keepSurvivors && plan.profile.base === 'standard')
      container.leftovers.allowSurvivors(keepSurvivors === 'all' || asSshd || disowns(spec) ? 'all' : 'asking');
    const command = await run(prepared, script, hostsOthers);
    const isStrict = plan.profile.base === 'strict';
    // An engine stands between a command and its streams, and `strict` lets nothing stay.
    if (spec.likeSshd && !driver.usesImage && !isStrict) command.disconnect = () => hangUpTerminal(prepared);
    const choices = {
      hostAllowed: hostAllowed && driver.isolates && !driver.usesImage && !isStrict,
      keepSurvivors: keepSurvivors !== false && !isStrict,
      ownPids: (plan.pid ?? 'private') === 'private',
      likeSshd: spec.likeSshd ?? false,
    };
    const explained: Host['withHints'] = (running, text, folder, leftBehind) =>
      withCaveat(
        plan.profile.base === 'standard' || (isStrict && spec.likeSshd)
          ? withHints(running, leftBehind, choices, { command: text, folder, plan })
          : running,
        usualCaveat ? undefined : caveat(plan.limits),
      );
    const running = plan.profile.base === 'host' ? detachBackground(command, container) : command;
    const { processes, leftovers, exited } = container;
    if (hostsOthers) return { ...running, host: processes && { processes, withHints: explained } };
    const leftBehind = Promise.race([leftovers.survived, exited]).then((exit) => exit.leftBehind ?? false);
    return explained(running, options.shownAs ?? spec.command, planned.folder, leftBehind);
  }

  async function start(spec: JobSpec, confinement?: Confinement, options: StartOptions = {}): Promise<RunningCommand> {
    const planned = options.placement ?? (await place(spec, confinement));
    try {
      return await launch(spec, confinement, planned, options);
    } catch (error) {
      if (closing) throw new FakeCmdError('refused', 'the server is stopping');
      if (error instanceof FakeCmdError) throw error;
      if (errorMessage(error).includes(NO_FOLDER)) {
        const folder = join(planned.folder, planned.subfolder);
        throw folderRefusal(
          folder,
          (await folderFault(folder)) ?? 'is hidden from commands, or closed to them, on the server',
        );
      }
      throw new FakeCmdError('refused', `the container could not start: ${errorMessage(error)}`);
    } finally {
      // Deferred, so that making pipes for the next command does not delay this one.
      setImmediate(() => pipes.restock());
    }
  }

  async function check(spec: JobSpec, confinement?: Confinement): Promise<void> {
    const planned = await place(spec, confinement);
    await choose(planned);
    scriptFor(spec, planned);
    if (spec.terminal) loadPty();
    const fault = await folderFault(planned.folder);
    if (fault) throw folderRefusal(planned.folder, fault);
  }

  async function close(): Promise<void> {
    containers.forEach((container) => container.signal('SIGKILL'));
    await Promise.allSettled([...starts, prewarmed.close()]);
    await Promise.all([...containers].map((container) => container.exited));
    await closeTools();
  }

  /** Records work in progress, for `close` to wait for. */
  function tracked<T>(work: Promise<T>): Promise<T> {
    const result = work.finally(() => starts.delete(result));
    starts.add(result);
    return result;
  }

  return {
    ...announcements,
    place,
    check: (spec, confinement) => tracked(check(spec, confinement)),
    start: (spec, confinement, options) => tracked(start(spec, confinement, options)),
    close: () => (closing ??= close()),
  };
}
