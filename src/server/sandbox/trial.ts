import { ignore, within } from '../../protocol/deadline.js';
import type { ContainerPlan, Driver } from './drivers/types.js';
import { abandon, prepare, run } from './start.js';
import type { PipeSupply } from './streams/pipes.js';

const LONGEST_SECONDS = 60;
const LONGEST_PULL_SECONDS = 1800;

/** Runs an empty command, or throws why it can't. */
export async function tryOut(driver: Driver, pipes: PipeSupply, plan: ContainerPlan): Promise<void> {
  const preparing = prepare(driver, pipes, { ...plan, terminal: false }, {});
  const running = preparing.then(async (prepared) => {
    const { stdout, stderr, ended } = await run(prepared, { setUp: ':', exec: 'exit 0' });
    stdout.destroy();
    stderr?.destroy();
    return ended;
  });
  const seconds = plan.pull ? LONGEST_PULL_SECONDS : LONGEST_SECONDS;
  const ending = await within(1000 * seconds, running);
  if (!ending) {
    preparing.then(abandon).catch(ignore);
    throw new Error(`an empty command had not ended after ${seconds} s`);
  }
  if (ending.status !== 0) throw new Error(ending.message ?? `an empty command ended with status ${ending.status}`);
}
