import { ignore } from '../../common/async.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import { inheritRawVariables } from '../../common/exact-system.js';
import { decodeBytes, encodeBytes, hasRawBytes } from '../../common/raw-bytes.js';
import { tuneHeapForStreams } from '../../common/heap.js';
import { requireLinuxForServer } from '../../common/platform.js';
import { exitProcess } from '../../protocol/share/exit.js';
import { HIDDEN, isRootHidden } from '../../protocol/share/hidden.js';
import { surviveClosedTerminal } from '../../common/terminal-exit.js';
import { parseArguments } from './arguments.js';
import { succeed } from './succeed.js';
import { SUCCESSOR_FLAG } from '../restart/messages.js';
import { learnOpenFiles } from '../sandbox/system/descriptors.js';

/**
 * bin/fake-cmd-server begins as a shell script, and a shell drops or changes some variables: dash drops bash's exported
 * functions, `module` among them. The script saves those first, and this puts them back.
 */
function restoreSavedVariables(): void {
  const entries = decodeBytes(Buffer.from(process.env['FAKE_CMD_SAVED_VARIABLES'] ?? '', 'base64')).split('\0');
  delete process.env['FAKE_CMD_SAVED_VARIABLES'];
  const raw: Record<string, string> = {};
  for (const entry of entries) {
    const [name, value] = entry.split(/=([^]*)/, 2);
    if (!name || value === undefined) continue;
    if (!hasRawBytes(name)) process.env[name] = encodeBytes(value).toString();
    if (hasRawBytes(entry)) raw[name] = value;
  }
  inheritRawVariables(raw);
}

async function run(argv: string[]): Promise<number | void> {
  requireLinuxForServer();
  if (argv[0] === SUCCESSOR_FLAG) return succeed();
  const task = await parseArguments(argv, process.env);
  if ('print' in task) return void process.stdout.write(task.print);
  // The server would seem to be dead, and to have no keys and no audit log.
  if (await isRootHidden(task.invocation.dir))
    throw new FakeCmdError(
      'refused',
      `${HIDDEN}\nRun it with --profile host, or use the client's own ls-session, ls-cmd, server_log, server_restart and server_shutdown.`,
    );
  return task.run(task.invocation);
}

function report(error: unknown): number {
  process.stderr.write(`fake-cmd-server: ${errorMessage(error)}\n`);
  return error instanceof FakeCmdError && error.kind === 'usage' ? 2 : 1;
}

export async function main(argv: string[]): Promise<void> {
  restoreSavedVariables();
  learnOpenFiles();
  tuneHeapForStreams();
  surviveClosedTerminal();
  // A closed terminal or log pipe is no reason to stop serving.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', ignore);
  const status = await run(argv).catch(report);
  await new Promise((flushed) => process.stdout.write('', flushed));
  await exitProcess(status ?? 0);
}
