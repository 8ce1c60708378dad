import { errorMessage, FakeCmdError } from '../../../protocol/errors.js';
import { openBubblewrap } from './bubblewrap.js';
import { openHost } from './host.js';
import type { Driver, DriverTools, OpenDriver } from './types.js';
import { openUnshare } from './unshare.js';

const DRIVERS = new Map<string, OpenDriver>([
  ['bubblewrap', openBubblewrap],
  ['unshare', openUnshare],
  ['host', openHost],
]);
const AUTO_ORDER = ['bubblewrap', 'unshare', 'host'];

export interface Choice {
  driver: Driver;
  /** Each driver that `auto` tried first, and why it does not work here. */
  passedOver: string[];
}

/** The named driver, or for `auto` the first, in which `trial` really runs a command. */
export async function chooseDriver(
  name: string,
  tools: DriverTools,
  trial: (driver: Driver) => Promise<void>,
): Promise<Choice> {
  const passedOver: string[] = [];
  for (const candidate of name === 'auto' ? AUTO_ORDER : [name]) {
    const open = DRIVERS.get(candidate);
    if (!open) {
      const names = ['auto', ...DRIVERS.keys()].join(', ');
      throw new FakeCmdError('usage', `there is no driver named ${JSON.stringify(name)}\nChoose one of: ${names}`);
    }
    try {
      const driver = await open(tools);
      await trial(driver);
      return { driver, passedOver };
    } catch (error) {
      passedOver.push(`${candidate} does not work here: ${errorMessage(error).replaceAll('\n', ' ')}`);
    }
  }
  const wayOn = name === 'auto' ? 'Every driver needs Linux, /bin/sh and util-linux.' : 'Try --driver auto.';
  throw new FakeCmdError('refused', [...passedOver, wayOn].join('\n'));
}
