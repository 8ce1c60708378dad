import { ignore } from '../../protocol/deadline.js';
import { Server } from '../server.js';
import type { Invocation } from './subcommand.js';

/** Serves until a signal or a client says stop. */
export async function serve({ dir, options }: Invocation): Promise<void> {
  const server = new Server(dir, options);
  for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => void server.stop(signal).catch(ignore));
  await server.run();
}
