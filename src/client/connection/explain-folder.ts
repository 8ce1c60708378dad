import { join } from 'node:path';
import { ignore, withTimeout } from '../../common/async.js';
import { printable } from '../../common/printable.js';
import { shellWord } from '../../protocol/messages/spec.js';
import { NoServerError } from './discovery.js';
import { serversUnder } from './servers-under.js';

const LOOK_MS = 1000;
/** A folder of data may have very many entries, and a client that waits for a server looks again and again. */
const MOST_EXAMINED = 256;
const MOST_NAMED = 5;

function describeServers(dir: string, servers: string[]): string {
  const named = [...servers.slice(0, MOST_NAMED).map(printable), ...(servers.length > MOST_NAMED ? ['...'] : [])];
  return [
    `no server is running in ${dir} itself: it is a folder of servers (${named.join(', ')})`,
    `Name one of them: fake-cmd-client ${shellWord(join(dir, servers[0] ?? ''))}`,
    `Or reach them all: fake-cmd-client ${shellWord(dir)} --all -- COMMAND (or job, put or doctor)`,
  ].join('\n');
}

/** Throws a failure to connect, with its likely cause if the folder is one of servers. */
export async function explainFolder(dir: string, error: unknown): Promise<never> {
  if (!(error instanceof NoServerError) || !error.message.startsWith('no server is running')) throw error;
  const servers = await withTimeout(LOOK_MS, serversUnder(dir, MOST_EXAMINED).catch(ignore));
  // In place, since callers go by the error's class.
  if (servers?.length) error.message = describeServers(dir, servers);
  throw error;
}
