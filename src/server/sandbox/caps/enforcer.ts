import { errorMessage } from '../../../protocol/errors.js';
import { cgroupV1 } from './cgroup-v1.js';
import { cgroupV2 } from './cgroup-v2.js';
import { cgroupEnforcer } from './cgroup.js';
import { ownCgroup } from './hierarchy.js';
import type { Caps, Enforcer } from './types.js';
import { Watchdog } from './watchdog.js';

/** Cgroups if one with these caps can really be made, else the watchdog and the reason. */
export async function chooseEnforcer(caps: Caps): Promise<{ enforcer: Enforcer; whyNoCgroup?: string }> {
  let enforcer: Enforcer | undefined;
  try {
    enforcer = await cgroupEnforcer(ownCgroup('memory') ? cgroupV1() : cgroupV2());
    await enforcer.createGroup(caps, () => {}).finish();
    return { enforcer };
  } catch (error) {
    enforcer?.close();
    return { enforcer: new Watchdog(), whyNoCgroup: errorMessage(error) };
  }
}
