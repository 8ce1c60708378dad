import { ignore } from '../../protocol/deadline.js';
import { Server } from '../server.js';
import type { Invocation } from './subcommand.js';

/** Serves until a signal or a client says stop. */
export async function serve({ dir, options }: Invocation): Promise<void> {
  const server = new Server(dir, options);
  const stopOn = (why: NodeJS.Signals, keepJobs: boolean): void => {
    process.on(why, () => void server.stop({ why, keepJobs }).catch(ignore));
  };
  stopOn('SIGINT', false);
  stopOn('SIGTERM', false);
  stopOn('SIGUSR2', true);
  // Node undoes what nohup did, so a server with no terminal has to ignore the hang-up by itself.
  if (process.stdout.isTTY) stopOn('SIGHUP', true);
  else process.on('SIGHUP', ignore);
  await server.run();
}
