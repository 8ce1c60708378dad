// One process's time as the server: its signals, its log, and handing over to a successor or coming back if that fails.
import { background, ownFailures } from '../../common/background.js';
import { deferred, ignore, sleep } from '../../common/async.js';
import { errorMessage } from '../../common/errors.js';
import type { Settings } from '../config/settings.js';
import type { Link } from '../restart/messages.js';
import type { Restarts } from '../restart/restarts.js';
import { runServer, type Stop } from '../server.js';
import { eventLog } from '../state/event-log.js';
import { openLogFile } from '../state/server-log.js';
import { recordOwnProcess } from './process-file.js';

/** The old settings have worked, so what keeps them from coming back is likely to pass, as an outage of the share does. */
const ROLLBACK_TRIES = 30;
const ROLLBACK_PAUSE_MS = 2000;

export interface Serving {
  dir: string;
  state: string;
  /** They are kept, and not read again, so that they can come back whatever has become of the config file. */
  settings: Settings;
  restarts: Restarts;
  link: Link;
  /** Resolves with the first signal that says stop. */
  signalled: Promise<StopSignal>;
  print(line: string): void;
  onReady?(): Promise<void>;
}

export interface StopSignal extends Stop {
  signal: NodeJS.Signals;
}

/** From now on, calls `listener` for each signal that says stop. */
export function onStopSignal(listener: (stop: StopSignal) => void): void {
  const stopOn = (why: NodeJS.Signals, keepJobs: boolean): void => {
    process.on(why, () => listener({ why, keepJobs, signal: why }));
  };
  stopOn('SIGINT', false);
  stopOn('SIGTERM', false);
  stopOn('SIGUSR2', true);
  // Node resets the SIGHUP that nohup ignored, so a server with no terminal has to ignore it again.
  if (process.stdout.isTTY) stopOn('SIGHUP', true);
  else process.on('SIGHUP', ignore);
}

/** Serves until a signal or a client says stop, or a successor has taken over. */
export async function serveUntilReplaced(serving: Serving): Promise<void> {
  const { dir, state, settings, restarts, link, signalled, print } = serving;
  let file = openLogFile(state);
  const writeLine = (line: string): void => {
    file.writeLine(line);
    print(line);
  };
  const log = eventLog(writeLine);
  let [hasServed, isStopping] = [false, false];
  background(
    signalled.then(({ signal }) => {
      isStopping = true;
      if (restarts.isUnderWay) link.send({ type: 'signal', signal });
    }),
  );

  async function run(triesLeft: number): Promise<Stop> {
    const stop = deferred<Stop>();
    let isReady = false;
    async function onReady(): Promise<void> {
      isReady = true;
      // From here on an uncaught error is only logged: a crash would end every user's commands.
      if (!hasServed) ownFailures((message) => log('trouble', message), { wholeProcess: true });
      await recordOwnProcess(state).catch(ignore);
      if (!hasServed) await serving.onReady?.();
      hasServed = true;
    }
    try {
      const stopped = Promise.race([signalled, stop.promise]);
      return await runServer(hasServed ? restarts.dir : dir, settings, log, {
        stopped,
        stop: stop.resolve,
        onReady,
        restarts,
      });
    } catch (error) {
      if (isReady || isStopping || triesLeft <= 1) throw error;
      log('trouble', `the old settings did not come back, and are tried again: ${errorMessage(error)}`);
      await sleep(ROLLBACK_PAUSE_MS);
      return run(triesLeft - 1);
    }
  }

  try {
    for (let how = await run(1); how.restart; how = await run(ROLLBACK_TRIES)) {
      // The successor writes to the same file, and its lines must come after these.
      await file.close();
      file = openLogFile(state);
      const failure = await restarts.handOver();
      if (failure === undefined) return;
      log('failed', `the new server did not start, so the old settings come back: ${failure}`);
    }
  } catch (error) {
    eventLog((line) => file.writeLine(line))('failed', errorMessage(error));
    throw error;
  } finally {
    await file.close();
  }
}
