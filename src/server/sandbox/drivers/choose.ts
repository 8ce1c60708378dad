import { errorMessage, FakeCmdError } from '../../../common/errors.js';
import type { ContainerPlan } from '../profile/container-plan.js';
import { hasImage } from '../profile/profiles.js';
import { openBubblewrap } from './bubblewrap.js';
import { openDocker, openPodman } from './engine/driver.js';
import { openFirejail } from './firejail.js';
import { localDriver } from './local/driver.js';
import type { Driver, DriverTools, OpenDriver } from './types.js';
import { openUnshare } from './unshare.js';

/** To add a driver, add its row. One that only wraps an argv, as firejail.ts does, is a `Launcher` for `localDriver`. */
const DRIVERS = new Map<string, OpenDriver>([
  ['bubblewrap', openBubblewrap],
  ['unshare', openUnshare],
  ['podman', openPodman],
  ['docker', openDocker],
  ['firejail', openFirejail],
  ['host', (tools) => localDriver(tools, 'host', undefined)],
]);

/** What `--driver` takes. Slurm is no container: runners/slurm takes that name before a sandbox sees it. */
export const DRIVER_NAMES = ['auto', ...DRIVERS.keys(), 'slurm'];

export interface Choice {
  name: string;
  driver: Driver;
  /** Each driver that `auto` tried first, and why it does not work here. */
  passedOver: string[];
}

/** The drivers to try for a plan, best first. `wanted` is a driver's name, or `auto`. */
export function candidates(wanted: string, plan: ContainerPlan, allowHost: boolean): string[] {
  if (wanted !== 'auto') return [wanted];
  if (hasImage(plan)) return ['podman', 'docker'];
  if (plan.profile.base === 'host') return ['host'];
  return ['bubblewrap', 'unshare', ...(allowHost ? ['host'] : [])];
}

export function refuseUnknownDriver(name: string): void {
  if (name === 'auto' || DRIVERS.has(name)) return;
  const names = DRIVER_NAMES.join(', ');
  throw new FakeCmdError('usage', `there is no driver named ${JSON.stringify(name)}\nChoose one of: ${names}`);
}

/** Keeps what `make` gives for each key. A failure is not kept, since its cause may be mended. */
function cached<T>(known: Map<string, Promise<T>>, key: string, make: () => Promise<T>): Promise<T> {
  const result = known.get(key) ?? make();
  known.set(key, result);
  result.catch(() => known.get(key) === result && known.delete(key));
  return result;
}

/** Opens each driver at its first use, and tries it once for each kind of container. */
export class DriverChooser {
  readonly #drivers = new Map<string, Promise<Driver>>();
  readonly #choices = new Map<string, Promise<Choice>>();

  constructor(
    private readonly tools: DriverTools,
    private readonly trial: (driver: Driver, plan: ContainerPlan) => Promise<void>,
  ) {}

  open(name: string): Promise<Driver> {
    return cached(this.#drivers, name, async () => {
      const open = DRIVERS.get(name);
      if (!open) throw new FakeCmdError('refused', `there is no driver named ${name}`);
      return open(this.tools);
    });
  }

  /** The first of `names` that can enforce the plan, and in which a command really runs. */
  choose(names: string[], plan: ContainerPlan): Promise<Choice> {
    const { profile, network, image, gpus } = plan;
    const kind = JSON.stringify([names, profile.name, network, image, gpus]);
    return cached(this.#choices, kind, () => this.#tryEach(names, plan));
  }

  async #tryEach(names: string[], plan: ContainerPlan): Promise<Choice> {
    const passedOver: string[] = [];
    for (const name of names) {
      let driver: Driver | undefined;
      try {
        driver = await this.open(name);
        const refusal = driver.refusal(plan);
        if (refusal) passedOver.push(`the ${name} driver ${refusal}`);
        else {
          await this.trial(driver, plan);
          return { name, driver, passedOver };
        }
      } catch (error) {
        // A refusal from a driver that opened, as for a missing image, already says what to do.
        if (driver && error instanceof FakeCmdError) passedOver.push(error.message);
        else passedOver.push(`${name} does not work here: ${errorMessage(error).replaceAll('\n', ' ')}`);
      }
    }
    throw unenforceable(plan, passedOver);
  }
}

export function unenforceable({ profile }: ContainerPlan, reasons: string[]): FakeCmdError {
  const wayOn = `No command runs without what it and its profile, ${profile.name}, ask for. On the server, doctor lists the drivers that work. A running server takes another with server_restart --driver NAME.`;
  return new FakeCmdError('refused', [...reasons, wayOn].join('\n'));
}
