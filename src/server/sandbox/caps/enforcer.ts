import { errorMessage } from '../../../protocol/errors.js';
import type { LimitName, Limits } from '../../../protocol/job/limits.js';
import { givenLimits } from '../limits.js';
import { sendSignal } from '../system/processes.js';
import { findProgram } from '../system/programs.js';
import { type CgroupVersion, createCgroup, groupName, sweep } from './cgroup.js';
import { cgroupV1 } from './cgroup-v1.js';
import { cgroupV2 } from './cgroup-v2.js';
import { sweepEngineParents } from './engine-parents.js';
import { ownCgroup } from './hierarchy.js';
import { bestMeans, describeCaps, obstacle, SERVER_LIMITS, unenforceable } from './means.js';
import { schedule } from './scheduling.js';
import type { CappedGroup, Caps, Enforcer, Means, Usage } from './types.js';
import { Watchdog } from './watchdog.js';

/** Throws the reason unless a cgroup can really be made. */
async function openCgroups(): Promise<CgroupVersion> {
  const version = ['memory', 'pids', 'cpu'].some((name) => ownCgroup(name)) ? cgroupV1() : cgroupV2();
  try {
    await Promise.all([sweep(version.parents, ['command', 'lasting']), sweepEngineParents()]);
    await createCgroup(version, version.place(groupName(), {}), {}, () => {}).finish();
    return version;
  } catch (error) {
    version.close();
    throw error;
  }
}

/** A cgroup that holds some of the limits, with the watchdog on the rest. The cgroup's figures are the better. */
function combined(cgroup: CappedGroup, watched: CappedGroup): CappedGroup {
  const merge = (sampled: Usage, counted: Usage): Usage => ({
    ...sampled,
    ...Object.fromEntries(Object.entries(counted).filter(([, value]) => value !== null)),
  });
  return {
    entrances: cgroup.entrances,
    include: watched.include,
    members: () => [...new Set([...cgroup.members(), ...watched.members()])],
    usage: () => merge(watched.usage(), cgroup.usage()),
    live() {
      const [counted, sampled] = [cgroup.live(), watched.live()];
      return {
        cpuSeconds: counted.cpuSeconds ?? sampled.cpuSeconds,
        memoryBytes: counted.memoryBytes ?? sampled.memoryBytes,
      };
    },
    finish: async () => merge(await watched.finish(), await cgroup.finish()),
  };
}

function enforcerWith(version: CgroupVersion | undefined, whyNot: string, taskset: string | undefined): Enforcer {
  const watchdog = new Watchdog();
  const byCgroup = (limit: LimitName): Means => version?.means(limit) ?? { whyNot };
  const means = (limit: LimitName): Means => bestMeans(limit, byCgroup(limit), taskset !== undefined);
  const share = (caps: Caps, inCgroup: boolean): Limits =>
    Object.fromEntries(
      givenLimits(caps).filter(([limit]) => !SERVER_LIMITS.includes(limit) && 'by' in byCgroup(limit) === inCgroup),
    );

  function check(caps: Caps, workFolder?: string): void {
    for (const [limit] of givenLimits(caps)) {
      const how = means(limit);
      const why = 'whyNot' in how ? how.whyNot : obstacle(limit, caps, workFolder);
      if (why) throw unenforceable(limit, why);
    }
  }

  function watch(limits: Limits, kill: () => void): CappedGroup {
    const group = watchdog.createGroup(limits, kill);
    const include = (pid: number): void => {
      group.include(pid);
      try {
        schedule(pid, limits, taskset);
      } catch {
        // It must not run without the limit.
        sendSignal(pid, 'SIGKILL');
      }
    };
    return { ...group, include };
  }

  return {
    hasCgroups: version !== undefined,
    means,
    check,
    describe: (caps) => describeCaps(caps, means),
    createGroup(caps, kill, lasting) {
      check(caps);
      const [held, rest] = [share(caps, true), share(caps, false)];
      const name = groupName(lasting ? 'lasting' : 'command');
      const cgroup = version && createCgroup(version, version.place(name, held), held, kill);
      if (!cgroup) return watch(rest, kill);
      return givenLimits(rest).length > 0 ? combined(cgroup, watch(rest, kill)) : cgroup;
    },
    close() {
      watchdog.close();
      version?.close();
    },
  };
}

/** The best mechanism for each limit, and the reason if no cgroup can be had. Refuses `caps` that can't be enforced. */
export async function chooseEnforcer(caps?: Caps): Promise<{ enforcer: Enforcer; whyNoCgroup?: string }> {
  const taskset = await findProgram('taskset');
  const choice = await openCgroups().then(
    (version) => ({ enforcer: enforcerWith(version, '', taskset) }),
    (error) => ({ enforcer: enforcerWith(undefined, errorMessage(error), taskset), whyNoCgroup: errorMessage(error) }),
  );
  try {
    if (caps) choice.enforcer.check(caps);
    return choice;
  } catch (error) {
    choice.enforcer.close();
    throw error;
  }
}
