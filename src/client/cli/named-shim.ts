import { findPlace, refuseRemembered, targetOf, withJobOptions } from '../commands/names/place.js';
import type { Shim } from './shim.js';

/** A shim whose FAKE_CMD_DIR may be a remembered name. */
export async function withName({ target, task }: Shim): Promise<Shim> {
  const place = await findPlace(target.dir);
  refuseRemembered(place, ['all'], 'a link to the client');
  const pty = !place.options.noPty && (place.options.pty ?? task.pty);
  return { target: targetOf(place), task: await withJobOptions({ ...task, pty }, {}, place) };
}
