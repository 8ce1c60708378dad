// Tells a user whose command is waiting for one of the server's places what has taken them.
import { ignore } from '../../common/async.js';
import { printable } from '../../common/printable.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import type { Connection } from '../connection/connection.js';
import type { RemoteJob } from '../connection/remote-job.js';

/** A command that is in the queue for less than this needs no explanation. */
const EXPLAIN_AFTER_MS = 1000;
const MOST_SHOWN = 8;
const LONGEST_COMMAND = 60;

function describe({ id, command, background, owner }: JobInfo, ownName: string): string {
  const text = command.length > LONGEST_COMMAND ? `${command.slice(0, LONGEST_COMMAND)}...` : command;
  const notes = [background && 'in the background', owner !== ownName && `started by ${owner}`].filter(Boolean);
  return printable(`  ${id.slice(0, 8)}  ${text}${notes.length > 0 ? `  (${notes.join(', ')})` : ''}`);
}

async function explainQueue(connection: Connection): Promise<string> {
  const { jobs } = await connection.request('jobs', { which: 'active' });
  const { name, role } = connection.server;
  // A command that waits in Slurm's queue has a place here.
  const holders = jobs.filter(({ state, slurm }) => state === 'running' || slurm);
  // An operator sees only their own commands.
  const cause =
    role === 'operator'
      ? "every place that the server's --max_cmds or your policy's max_cmds gives you is taken"
      : "every place of the server's --max_cmds is taken";
  const more =
    role === 'admin'
      ? 'add places with server_restart --max_cmds N'
      : 'have an admin add places with server_restart --max_cmds N';
  if (holders.length === 0)
    return `${cause}, by other users' commands\nAn admin can free one with job stop, or add places with server_restart --max_cmds N.`;
  return [
    `${cause}, ${role === 'operator' ? 'among others ' : ''}by:`,
    ...holders.slice(0, MOST_SHOWN).map((job) => describe(job, name)),
    ...(holders.length > MOST_SHOWN ? ['  and more, which ls-cmd lists'] : []),
    `To free a place, run job stop ID from another client, or ${more}.`,
  ].join('\n');
}

/** What was last said of a job that is only watched. `job wait` watches many at once, and needs to say it only once. */
const lastSaid = new WeakMap<Connection, string>();

export function explainIfQueued(connection: Connection, job: RemoteJob, say: (text: string) => void): void {
  let timer: NodeJS.Timeout | undefined;
  const isWaiting = (): boolean => job.state === 'queued' && job.queuePosition !== undefined && !job.info.ending;
  const explain = async (): Promise<void> => {
    const text = isWaiting() && (await explainQueue(connection));
    if (!text || !isWaiting()) return;
    if (job.settings.window === undefined) {
      if (lastSaid.get(connection) === text) return;
      lastSaid.set(connection, text);
    }
    say(text);
  };
  job.on('state', () => {
    if (isWaiting()) timer ??= setTimeout(() => explain().catch(ignore), EXPLAIN_AFTER_MS).unref();
  });
}
