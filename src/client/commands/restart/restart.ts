import { ignore, sleep } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { formatDuration } from '../../../common/units.js';
import type { Params, Result } from '../../../protocol/messages/requests.js';
import type { OptionChange } from '../../../protocol/messages/server-requests.js';
import { MODES, newId } from '../../../protocol/share/layout.js';
import type { Connection } from '../../connection/connection.js';
import { keepsModes } from '../../connection/trust.js';
import type { Shell } from '../../foreground/shell.js';
import { Interrupted } from '../../terminal/failures.js';
import { confirm } from '../confirm.js';

/** Longer than the server gives its successor for all of its steps, and then takes to come back. */
const OUTCOME_TIMEOUT_MS = 600_000;

/** Whether this client is the server's user, on a mount that keeps modes. Root squash changes uids, so it makes a folder to see. */
async function ownsFolder({ route: { folders } }: Connection): Promise<boolean> {
  if (!folders) return false;
  const { server, root, sessions } = folders;
  if (server.trust !== 'folder') return server.trust === 'owner';
  const name = `probe-${newId()}`;
  const made = await sessions.makeChild(name, MODES.folder);
  try {
    return (await made.stat()).uid === (await root.stat()).uid && (await keepsModes(made));
  } finally {
    await made.close();
    await sessions.removeTree(name).catch(ignore);
  }
}

function lossOf({ ending, warnings }: Result<'restart-check'>, host: string): string {
  const now = ending === 0 ? 'none is running' : `${ending} ${ending === 1 ? 'is' : 'are'} running`;
  const loss = `this restarts the server on ${host}, and ends every command that is not a detached job (${now})`;
  return [loss, ...warnings].join('\n');
}

async function outcomeOf(shell: Shell, connection: Connection, params: Params<'restart'>): Promise<Result<'restart'>> {
  shell.io.say('asking the server to restart');
  const waited = new AbortController();
  const timeout = sleep(OUTCOME_TIMEOUT_MS, waited.signal);
  try {
    const outcome = await shell.wait(Promise.race([connection.request('restart', params), timeout]));
    if (outcome) return outcome;
    throw new FakeCmdError(
      'unreachable',
      `no server has answered for ${formatDuration(OUTCOME_TIMEOUT_MS / 1000)}, so it is not known which settings are in force\nOnce one answers, server_log shows it.`,
    );
  } catch (error) {
    if (error instanceof Interrupted) shell.io.say('the restart may still go on; server_log shows its outcome');
    throw error;
  } finally {
    waited.abort();
  }
}

export async function restart(shell: Shell, changes: OptionChange[], yes = false): Promise<void> {
  const connection = await shell.connect();
  if (!connection.supports('restart')) throw connection.tooOldFor('server_restart');
  // After this the connection is to the present server, even if it was waiting for one.
  await shell.request('ping', {});
  const owns = await shell.wait(ownsFolder(connection).catch(() => false));
  const proposal = { changes, cwd: connection.cwdAndEnv.cwd, ownsFolder: owns };
  if (!yes) {
    const loss = lossOf(await shell.request('restart-check', proposal), connection.server.host);
    if (!(await confirm(shell, loss)))
      throw new FakeCmdError('failed', 'the server was left as it is\nTo restart it, answer YES or give --yes.');
    await shell.request('ping', {});
  }
  const { version: before, warnings: known } = connection.server;
  const params = { ...proposal, restart: newId(), server: connection.route.server.id };
  const { failure, warnings } = await outcomeOf(shell, connection, params);
  if (failure !== null)
    throw new FakeCmdError('failed', `the new server did not start, so the old settings are back in force\n${failure}`);
  const { version, warnings: general } = connection.server;
  const upgrade = version === before ? '' : `, from version ${before} to ${version}`;
  shell.io.say(`the server has restarted${upgrade}, and the new settings are in force`);
  for (const warning of [...warnings, ...general.filter((text) => !known.includes(text))]) shell.io.say(warning);
}
