// The command `job` within a line: the client's own job commands, run on the server's machine.
import { exactArguments, exactVariable } from '../../common/exact-system.js';
import { JOB_VARIABLE } from '../../protocol/messages/shell-requests.js';
import { Connection } from '../connection/connection.js';
import { SocketSession } from '../connection/socket-session.js';
import type { Invocation } from './invocation.js';

async function fromWithin(): Promise<Connection> {
  const connection = await Connection.over((events) => new SocketSession(process.env[JOB_VARIABLE] ?? '', events));
  connection.cwdAndEnv = { cwd: exactVariable('PWD') ?? process.cwd() };
  return connection;
}

export function parseJobCommand(argv: string[]): Invocation {
  // A shell leaves a loop at Ctrl-C only if the command has died of the signal.
  process.once('SIGINT', () => process.removeAllListeners('SIGINT').kill(process.pid, 'SIGINT'));
  return { target: { dir: '', fromWithin }, task: { kind: 'line', words: ['job', ...exactArguments(argv)] } };
}
