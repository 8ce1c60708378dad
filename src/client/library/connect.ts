import { FakeCmdError } from '../../common/errors.js';
import { parseTransport } from '../../protocol/session/transport-name.js';
import { mayBeName } from '../commands/names/word.js';
import { Connection } from '../connection/connection.js';
import { parseFingerprint } from '../connection/trust.js';
import { run } from './run.js';
import { spawn, type Call } from './spawn.js';
import type { ConnectOptions, RemoteShell, RunOptions } from './types.js';

type Arguments = [command: string, argsOrOptions?: readonly string[] | RunOptions, options?: RunOptions];

/** Opens a session with the server of a shared folder, given as its path or as a remembered name. */
export async function connect(dir: string, options: ConnectOptions = {}): Promise<RemoteShell> {
  const named = mayBeName(dir) ? await (await import('./named.js')).lookUp(dir) : undefined;
  const { idPrefix = named?.idPrefix, wait = named?.waitSeconds, serverKey = named?.serverKey, signal } = options;
  const connection = await Connection.open(named?.dir ?? dir, {
    idPrefix,
    waitSeconds: wait,
    signal,
    transport: parseTransport(options.transport ?? named?.transport ?? 'auto'),
    serverKey: serverKey === undefined ? undefined : parseFingerprint(serverKey),
  });
  const closing = new AbortController();
  const call = (given: Arguments): Call<RunOptions> => ({
    ...callOf(...given),
    closed: closing.signal,
    withDefaults: named?.withDefaults,
  });
  return {
    sessionId: connection.sessionId,
    run: ((...given: Arguments) => run(connection, call(given))) as RemoteShell['run'],
    spawn: (...given: Arguments) => spawn(connection, call(given), true),
    close() {
      closing.abort(new FakeCmdError('unreachable', 'the connection is closed'));
      return connection.close();
    },
  };
}

function callOf(...[command, second, third]: Arguments): Omit<Call<RunOptions>, 'closed'> {
  return isArgs(second)
    ? { command, args: second, options: third ?? {} }
    : { command, args: undefined, options: second ?? {} };
}

function isArgs(value: Arguments[1]): value is readonly string[] {
  return Array.isArray(value);
}
