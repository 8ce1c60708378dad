import { randomBytes } from 'node:crypto';
import { fchownSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { errorMessage, FakeCmdError } from '../../../../protocol/errors.js';
import { LIMITS } from '../../../../protocol/job/limits.js';
import { printable } from '../../../../protocol/printable.js';
import { DISK_LIMITS } from '../../caps/disks.js';
import { canNestEngines, makeEngineParent } from '../../caps/engine-parents.js';
import type { CappedGroup } from '../../caps/types.js';
import { WATCHDOG, Watchdog } from '../../caps/watchdog.js';
import type { Stdio } from '../../streams/stdio.js';
import { readMounts } from '../../system/mounts.js';
import { withPinnedSources } from '../../system/pins.js';
import type { Container, ContainerPlan, Driver, DriverTools, OpenDriver, Volume } from '../types.js';
import { Channels } from './channels.js';
import { EngineContainer } from './container.js';
import { describePlan } from './describe.js';
import { diskOf } from './disk.js';
import { type Engine, type EngineName, findEngine, initOf } from './engine.js';
import { limitsNotSet, liveUsageOf, usageOf } from './figures.js';
import { givenVolumes, planMounts, WORKSPACE } from './mounts.js';
import { engineCaps, engineRefusal, type Fittings, runArguments } from './options.js';
import { STRICT_SECCOMP } from './seccomp.js';
import { CHANNELS, supervisorScript, TERMINAL } from './supervisor.js';
import { containerUser, type Ids, uidOf } from './user.js';

interface Site {
  engine: Engine;
  server: Ids;
  /** False if the engine alone can place its cgroups. */
  nests: boolean;
}

type Fitted = Omit<Fittings, 'cgroupParent'>;

function explained({ name }: Engine, { image = '' }: ContainerPlan, error: unknown): unknown {
  if (!/image not known|no such image/i.test(errorMessage(error))) return error;
  return new FakeCmdError(
    'refused',
    `${name} on the server has no image ${printable(image)}\n` +
      `Copy it there and run \`${name} load -i FILE\`, or set \`pull: true\` in the profile.`,
  );
}

async function fit(site: Site, plan: ContainerPlan, channels: Channels, terminal: number): Promise<Fitted> {
  const user = containerUser(site.engine, plan, site.server);
  const own: Volume[] = [{ source: channels.pipes, target: CHANNELS, readOnly: true }];
  if (plan.terminal) {
    own.push({ source: readlinkSync(`/proc/self/fd/${terminal}`), target: TERMINAL, readOnly: false });
    if (!user.isServers) fchownSync(terminal, uidOf(user.name) ?? -1, -1);
  }
  const seccompFile = join(channels.folder, 'seccomp.json');
  if (plan.profile.base === 'strict') writeFileSync(seccompFile, STRICT_SECCOMP);
  const mountPoints = readMounts().map(({ point }) => point);
  return {
    name: `fake-cmd-${randomBytes(8).toString('hex')}`,
    user,
    mounts: [...planMounts(plan, channels.empty, mountPoints), ...own],
    caps: site.engine.hasCgroups ? engineCaps(plan.caps) : undefined,
    disk: DISK_LIMITS.some((name) => plan.caps[name] !== undefined) ? await diskOf(plan.workFolder) : undefined,
    seccompFile,
  };
}

async function launch(
  site: Site,
  plan: ContainerPlan,
  channels: Channels,
  fittings: Fitted,
  verifyMounts: (pid: number) => Promise<void>,
): Promise<Container> {
  const { engine } = site;
  const { name, caps } = fittings;
  const parent = site.nests && !plan.pod ? makeEngineParent() : undefined;
  let watched: CappedGroup | undefined;
  const container: EngineContainer = new EngineContainer({
    engine,
    name,
    args: runArguments(engine, plan, { ...fittings, cgroupParent: parent?.path }),
    channels,
    // Without a cgroup of its own, the figures that a container sees are another's.
    outOfMemory: (figures) => engine.hasCgroups && usageOf(figures, plan.caps).killedFor !== undefined,
    live: (figures) => watched?.live() ?? liveUsageOf(figures, plan.caps),
    async finish(figures) {
      await parent?.remove();
      return watched?.finish() ?? usageOf(figures, plan.caps);
    },
  });
  try {
    const [notSet] = limitsNotSet(await container.ready(), caps ?? {});
    if (notSet) throw new FakeCmdError('refused', `${engine.name} can't enforce --${LIMITS[notSet].flag} here`);
    const init = await initOf(engine, name);
    // A new watchdog, since one that had seen these processes before would take them for strangers.
    if (!engine.hasCgroups)
      watched = new Watchdog().createGroup(engineCaps(plan.caps), () => container.signal('SIGKILL'));
    watched?.include(init);
    // A server that isn't root can't look into a daemon's container of another user.
    if (fittings.user.isServers || engine.rootless || site.server.uid === 0) await verifyMounts(init);
    container.connect();
    return container;
  } catch (error) {
    container.signal('SIGKILL');
    await container.exited;
    throw error;
  }
}

async function create(site: Site, plan: ContainerPlan, stdio: Stdio['descriptors']): Promise<Container> {
  const channels = new Channels(plan.terminal ? undefined : stdio);
  try {
    await channels.open(supervisorScript(plan.terminal));
    const fittings = await fit(site, plan, channels, stdio[0]);
    return await withPinnedSources(givenVolumes(plan), (verify) => launch(site, plan, channels, fittings, verify));
  } catch (error) {
    channels.close();
    throw explained(site.engine, plan, error);
  }
}

async function engineDriver(name: EngineName, { enforcer }: DriverTools): Promise<Driver> {
  const engine = await findEngine(name);
  const server = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
  // The server must be able to make and remove cgroups, and systemd puts them only in slices. Podman can do without it.
  const mayPlace = enforcer.hasCgroups && !engine.rootless && server.uid === 0;
  const nests = mayPlace && (name === 'podman' || engine.cgroupManager === 'cgroupfs') && canNestEngines();
  const site = { engine, server, nests };
  const mechanism = (plan: ContainerPlan): string =>
    !engine.hasCgroups ? WATCHDOG : `${name}'s cgroup, ${nests && !plan.pod ? 'beneath' : 'outside'} the server's own`;
  return {
    isolates: true,
    interior: { workFolder: WORKSPACE },
    refusal: (plan) => engineRefusal(engine, plan, server),
    describe: (plan) => describePlan(engine, plan, containerUser(engine, plan, server), mechanism(plan)),
    create: (plan, stdio) => create(site, plan, stdio),
  };
}

export const openPodman: OpenDriver = (tools) => engineDriver('podman', tools);
export const openDocker: OpenDriver = (tools) => engineDriver('docker', tools);
