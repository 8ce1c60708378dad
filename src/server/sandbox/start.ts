// The two steps of starting a command: `prepare` makes a container with a waiting shell, and `run` gives it a script.
import { ignore, withTimeout } from '../../common/async.js';
import { background } from '../../common/background.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Container, Driver, StartScript } from './drivers/types.js';
import { endingOf, survivorsEnding } from './ending.js';
import type { ContainerPlan } from './profile/container-plan.js';
import { enforceServerLimits } from './server-limits.js';
import { readsKeys, saveModes, takeUnreadKeys } from './keys.js';
import type { PipeSupply } from './streams/pipes.js';
import { openPipes, type Stdio } from './streams/stdio.js';
import { openTerminal } from './streams/terminal.js';
import type { RunningCommand } from './types.js';

/** A container and its streams, made before anything is known of its command. It is used once. */
export interface Prepared {
  plan: ContainerPlan;
  enforcement: string[];
  container: Container;
  stdio: Stdio;
}

function discardOutput(stdio: Stdio): void {
  stdio.stdout.destroy();
  stdio.stderr?.destroy();
}

export async function prepare(
  driver: Driver,
  pipes: PipeSupply,
  plan: ContainerPlan,
  { terminal, input }: Pick<JobSpec, 'terminal' | 'input'>,
): Promise<Prepared> {
  const stdio = await (terminal ? openTerminal(pipes, terminal) : openPipes(pipes, input ?? false));
  try {
    const container = await driver.create(plan, stdio.descriptors);
    background(container.exited.finally(() => stdio.release()));
    return { plan, enforcement: driver.describe(plan), container, stdio };
  } catch (error) {
    stdio.release();
    discardOutput(stdio);
    throw error;
  }
}

/** Ends a container that will get no command. */
export async function abandon({ container, stdio }: Prepared): Promise<void> {
  container.signal('SIGKILL');
  discardOutput(stdio);
  await container.exited;
}

/** With `untimed`, the plan's limits on time and output are left to the caller. */
export async function run(
  { plan, enforcement, container, stdio }: Prepared,
  script: StartScript,
  untimed = false,
): Promise<RunningCommand> {
  const began = performance.now();
  const backChannel = await container.run(script).catch((error: unknown) => {
    discardOutput(stdio);
    throw error;
  });
  const seconds = (): number => (performance.now() - began) / 1000;
  const { overrun, ...streams } = enforceServerLimits(
    { signal: (signal) => container.signal(signal), forbidSurvivors: () => container.leftovers.forbidSurvivors() },
    stdio,
    untimed ? {} : plan.limits,
  );
  const whole: RunningCommand = {
    ...streams,
    memoryCap: plan.limits.memory,
    usage: () => container.usage(),
    enforcement,
    ended: container.exited.then(async (exit) => endingOf(exit, plan.limits, seconds(), await overrun())),
    signal: (signal) => container.signal(signal),
    resize: (size) => stdio.resize(size),
    // Under `host`, the background is promised to outlive even the server.
    forbidSurvivors: () => void (plan.profile.base !== 'host' && container.leftovers.forbidSurvivors()),
  };

  const { survived } = container.leftovers;
  let survivors: RunningCommand | undefined;
  const endedFirst = survived.then(async (exit) => {
    streams.stdin?.destroy();
    const ownSeconds = seconds();
    const ending = endingOf(exit, plan.limits, ownSeconds, await overrun(true));
    survivors = { ...whole, stdin: undefined, ended: whole.ended.then((last) => survivorsEnding(last, ownSeconds)) };
    return ending;
  });
  const ended = Promise.race([survived.then(() => true), container.exited.then(() => false)]).then((hasSurvivors) =>
    hasSurvivors ? endedFirst : whole.ended,
  );
  return {
    ...whole,
    ended,
    backChannel,
    readsKeys: () => readsKeys(stdio.terminal?.(), container.processes, untimed),
    saveModes: () => saveModes(() => stdio.terminal?.()),
    takeUnreadKeys: () => takeUnreadKeys(stdio.terminal?.()),
    survivors: () => survivors,
    // Survivors become a job of their own, so signals for this command must no longer reach them.
    signal: (signal) => void (survivors || container.signal(signal)),
    forbidSurvivors: () => void (survivors || whole.forbidSurvivors?.()),
  };
}

const LONGEST_SECONDS = 60;
const LONGEST_PULL_SECONDS = 1800;

/** Shows that a driver really works on this machine, or throws why it does not. */
export async function runEmptyCommand(driver: Driver, pipes: PipeSupply, plan: ContainerPlan): Promise<void> {
  const preparing = prepare(driver, pipes, { ...plan, terminal: false }, {});
  const running = preparing.then(async (prepared) => {
    const { stdout, stderr, ended } = await run(prepared, { setUp: ':', exec: 'exit 0' });
    stdout.destroy();
    stderr?.destroy();
    return ended;
  });
  const seconds = plan.pull ? LONGEST_PULL_SECONDS : LONGEST_SECONDS;
  const ending = await withTimeout(1000 * seconds, running);
  if (!ending) {
    preparing.then(abandon).catch(ignore);
    throw new Error(`an empty command had not ended after ${seconds} s`);
  }
  if (ending.status !== 0) throw new Error(ending.message ?? `an empty command ended with status ${ending.status}`);
}
