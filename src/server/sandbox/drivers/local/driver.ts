import { fchownSync, fstatSync } from 'node:fs';
import { isatty } from 'node:tty';
import { closePipe, type Pipe } from '../../streams/pipes.js';
import type { Stdio } from '../../streams/stdio.js';
import { idsOf } from '../../system/account.js';
import { closeInheritedArgv } from '../../system/inherited.js';
import { withPinnedSources } from '../../system/pins.js';
import { requireProgram } from '../../system/programs.js';
import type { ContainerPlan, Driver, DriverTools } from '../types.js';
import { LocalContainer } from './container.js';
import { launchDirectly, type Launched, type LaunchOrder } from './launch.js';
import { layersOf } from './layers.js';

const STANDARD =
  'own PID, IPC, UTS and mount namespaces, no capabilities or new privileges, system folders read-only, ' +
  "the server's own files hidden";
const STRICT =
  "own PID, IPC, UTS and mount namespaces, no capabilities or new privileges, only the system's folders and the " +
  "profile's in sight, not root, a seccomp filter";

export interface Launcher {
  /** Runs what follows it in a container. If the plan has a user, that keeps the capabilities to become it. */
  argv(plan: ContainerPlan): string[];
  /** For the launcher to read from descriptor 6. */
  input?(plan: ContainerPlan): Buffer | undefined;
  refusal(plan: ContainerPlan): string | undefined;
  /** It is the container's process 1 itself, and does not die with the server. */
  hasOwnInit?: boolean;
}

function commonRefusal({ image, pod, gpus, user, profile }: ContainerPlan): string | undefined {
  if (image !== undefined || pod !== undefined) return "can't run an image";
  if (gpus !== undefined && profile.base === 'strict') return "can't give GPUs to a strict profile";
  if (gpus !== undefined && gpus !== 'all') return "can't choose among the GPUs";
  if (user !== undefined && process.getuid?.() !== 0) return "can't change the user unless the server is root";
  return undefined;
}

function refusalWithoutContainer({ profile, network, files }: ContainerPlan): string | undefined {
  if (profile.base === 'strict') return "can't confine a command";
  if (network === 'none') return "can't take the network away";
  return profile.base === 'host' && files.readOnly.length > 0 ? "can't make a path read-only" : undefined;
}

/** Gives the command's pipes and terminal to the user, who could not open /dev/stdout otherwise. */
async function becomeUserArgv(user: string, descriptors: number[], isolated: boolean): Promise<string[]> {
  const [{ uid, gid }, setpriv] = await Promise.all([idsOf(user), requireProgram('setpriv', 'util-linux')]);
  for (const descriptor of descriptors) {
    if (isatty(descriptor) || fstatSync(descriptor).isFIFO()) fchownSync(descriptor, uid, gid);
  }
  const noCapabilities = isolated ? ['--bounding-set=-all', '--inh-caps=-all'] : [];
  return [setpriv, `--reuid=${uid}`, `--regid=${gid}`, '--clear-groups', ...noCapabilities];
}

function isolation({ profile, network, user }: ContainerPlan): string {
  const extras = [...(network === 'none' ? ['no network'] : []), ...(user === undefined ? [] : [`as ${user}`])];
  return [profile.base === 'strict' ? STRICT : STANDARD, ...extras].join(', ');
}

/** A driver whose commands are the server's own descendants. Without a launcher they get caps and no container. */
export async function localDriver(tools: DriverTools, name: string, launcher: Launcher | undefined): Promise<Driver> {
  const setsid = await requireProgram('setsid', 'util-linux');
  const closeInherited = await closeInheritedArgv();
  const { enforcer, pipes, residents } = tools;

  /** Only for the commands that come by the hundred. A resident shell can't pass on a terminal or a filter. */
  function launchFor({ profile, terminal }: ContainerPlan): (order: LaunchOrder) => Promise<Launched> {
    if (!residents || !launcher || launcher.hasOwnInit || profile.base !== 'standard' || terminal)
      return launchDirectly;
    return async (order) => (await residents.launch(order)) ?? launchDirectly(order);
  }

  async function start(
    plan: ContainerPlan,
    stdio: Stdio['descriptors'],
    verify: (pid: number) => Promise<void>,
  ): Promise<LocalContainer> {
    const argv = launcher?.argv(plan) ?? [];
    const [script] = (await pipes.take(1)) as [Pipe];
    const becomeUser =
      plan.user === undefined
        ? []
        : await becomeUserArgv(plan.user, [...stdio, script.read], argv.length > 0).catch((error) => {
            closePipe(script);
            throw error;
          });
    const programs = { launcher: argv, becomeUser, setsid, shield: tools.shield };
    const [input, hasOwnInit] = [launcher?.input?.(plan), launcher?.hasOwnInit ?? false];
    const launch = launchFor(plan);
    return LocalContainer.start(
      { plan, stdio, script, enforcer, programs, closeInherited, input, hasOwnInit, launch },
      verify,
    );
  }

  return {
    isolates: launcher !== undefined,
    refusal(plan) {
      if (launcher && plan.profile.base === 'host') return "can't run a command without a container";
      return commonRefusal(plan) ?? (launcher ? launcher.refusal(plan) : refusalWithoutContainer(plan));
    },
    describe: (plan) => [
      launcher ? `container: ${name} (${isolation(plan)})` : `container: none (the ${name} driver isolates nothing)`,
      ...enforcer.describe(plan.caps),
    ],
    create(plan, stdio) {
      const binds = plan.profile.base === 'strict' ? layersOf(plan).filter(({ access }) => access !== 'hidden') : [];
      return withPinnedSources(binds, (verify) => start(plan, stdio, verify));
    },
  };
}
