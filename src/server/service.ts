import { within } from '../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../protocol/errors.js';
import { shareFailure } from '../protocol/share/open-share.js';
import { assemble } from './assembly.js';
import { resolveSettings } from './config/settings.js';
import { eventLog } from './event-log.js';
import type { Lifecycle, ServiceControl, Stop } from './lifecycle.js';
import type { ServerOptions } from './options.js';

/** A dead share must not keep the server from stopping. */
const STOP_STEP_MS = 10_000;

/** Serves until `stopped` gives the reason to stop, and then takes the server apart, last part first. */
export async function serve(dir: string, options: ServerOptions, control: ServiceControl): Promise<void> {
  const log = eventLog(options.log ?? ((line) => process.stdout.write(`${line}\n`)));
  const undo: ((how: Stop) => unknown)[] = [];
  const lifecycle: Lifecycle = { log, stop: control.stop, atStop: (step) => undo.unshift(step) };
  let how: Stop = { why: 'it could not start', keepJobs: true };
  try {
    await assemble(dir, await resolveSettings(options), lifecycle);
    control.onReady();
    how = await control.stopped;
    log('stopping', how.keepJobs ? `${how.why}; detached and queued jobs are kept` : how.why);
    if (how.fault) throw new FakeCmdError('failed', how.why);
  } catch (error) {
    throw shareFailure(dir, error);
  } finally {
    for (const step of undo) {
      await within(STOP_STEP_MS, Promise.resolve(how).then(step)).catch((error: unknown) =>
        log('trouble', errorMessage(error)),
      );
    }
  }
  log('stopped', dir);
}
