// The process that holds one detached job, as conmon holds a container. Its arguments: the sockets' folder, the job.
// With AGENT_FLAG instead, it holds one command on a node of a Slurm cluster.
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { ignore } from '../../../protocol/deadline.js';
import { tuneHeapForStreams } from '../../../protocol/heap.js';
import { exitProcess } from '../../../protocol/share/exit.js';
import { runAgent } from '../../sandbox/drivers/slurm/agent.js';
import { AGENT_FLAG } from '../../sandbox/drivers/slurm/srun.js';
import { Keeper } from './keeper.js';
import { withSocketPath } from './messages.js';

const STOP_GRACE_MS = 10_000;
/** A keeper whose server died before giving it the job has nothing to wait for. */
const ORDER_PATIENCE_MS = 120_000;

const [sockets = '', job = ''] = process.argv.slice(2);
tuneHeapForStreams();
if (sockets === AGENT_FLAG) {
  await runAgent();
  process.exit(0);
}
const keeper = new Keeper();
const stopIfIdle = (): void => void (keeper.hasOrder || keeper.stop(0));
const listener = createServer((socket) => keeper.serve(socket));
await withSocketPath(sockets, job, (path) => once(listener.listen(path), 'listening'));
process.stdout.on('error', stopIfIdle).write('listening\n');
process.stderr.on('error', ignore);
process.on('SIGHUP', ignore).on('SIGTERM', () => keeper.stop(STOP_GRACE_MS));
setTimeout(stopIfIdle, ORDER_PATIENCE_MS);
await keeper.done;
await withSocketPath(sockets, job, rm).catch(ignore);
await exitProcess(0);
