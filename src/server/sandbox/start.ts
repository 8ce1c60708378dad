import type { JobSpec } from '../../protocol/job/spec.js';
import type { Container, ContainerPlan, Driver, StartScript } from './drivers/types.js';
import { endingOf } from './ending.js';
import type { PipeSupply } from './streams/pipes.js';
import { openPipes, type Stdio } from './streams/stdio.js';
import { openTerminal } from './streams/terminal.js';
import { supervise } from './supervise.js';
import type { Contained } from './types.js';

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
    void container.exited.then(() => stdio.release());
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

export async function run({ plan, enforcement, container, stdio }: Prepared, script: StartScript): Promise<Contained> {
  const began = performance.now();
  try {
    await container.run(script);
  } catch (error) {
    discardOutput(stdio);
    throw error;
  }
  const { overrun, ...streams } = supervise(container, stdio, plan.caps);
  return {
    ...streams,
    memoryCap: plan.caps.memory,
    usage: () => container.usage(),
    enforcement,
    ended: container.exited.then(async (exit) =>
      endingOf(exit, plan.caps, (performance.now() - began) / 1000, await overrun()),
    ),
    signal: (signal) => container.signal(signal),
    resize: (size) => stdio.resize(size),
  };
}
