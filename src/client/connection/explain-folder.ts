import { join } from 'node:path';
import { ignore, withTimeout } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { printable } from '../../common/printable.js';
import { shellWord } from '../../protocol/messages/spec.js';
import { openShare } from '../../protocol/share/open-share.js';
import { WAY_ON, whyUnsuitable, type Unsuitable } from '../../protocol/share/unsuitable.js';
import { NoServerError } from './discovery.js';
import { serversUnder } from './servers-under.js';

const LOOK_MS = 1000;
/** A folder of data may have very many entries, and a client that waits for a server looks again and again. */
const MOST_EXAMINED = 256;
const MOST_NAMED = 5;

async function examine(dir: string): Promise<Unsuitable | undefined> {
  const share = await openShare(dir);
  return whyUnsuitable(share).finally(() => share.close());
}

function describeServers(dir: string, servers: string[]): string {
  const named = [...servers.slice(0, MOST_NAMED).map(printable), ...(servers.length > MOST_NAMED ? ['...'] : [])];
  return [
    `no server is running in ${dir} itself: it is a folder of servers (${named.join(', ')})`,
    `Name one of them: fake-cmd-client ${shellWord(join(dir, servers[0] ?? ''))}`,
    `Or reach them all: fake-cmd-client ${shellWord(dir)} --all -- COMMAND (or job, put or doctor)`,
  ].join('\n');
}

/** Throws a failure to connect, with its likely cause if the folder is one of servers, or of a kind that two machines can't use. */
export async function explainFolder(dir: string, error: unknown): Promise<never> {
  if (!(error instanceof FakeCmdError) || error.kind !== 'unreachable' || error.message.includes(WAY_ON)) throw error;
  const isUnserved = error instanceof NoServerError && error.message.startsWith('no server is running');
  const [servers, unsuitable] = await Promise.all([
    isUnserved ? withTimeout(LOOK_MS, serversUnder(dir, MOST_EXAMINED).catch(ignore)) : undefined,
    withTimeout(LOOK_MS, examine(dir).catch(ignore)),
  ]);
  if (servers?.length) error.message = describeServers(dir, servers);
  if (unsuitable) {
    const [symptom, ...advice] = error.message.split('\n');
    const otherwise = advice.length > 0 ? ['If the server and the client use this same mount or copy:', ...advice] : [];
    // In place, since callers go by the error's class.
    error.message = [symptom, unsuitable.cause, WAY_ON, ...otherwise].join('\n');
  }
  throw error;
}
