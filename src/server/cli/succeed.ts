// The start of a server that `server_restart` has asked for. Its failures go to stderr, where the supervisor reads them.
import { deferred, ignore } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { inheritRawVariables } from '../../common/exact-system.js';
import { resolveSettings } from '../config/settings.js';
import { checkSettings } from '../restart/check.js';
import { Inbox, SUCCESSOR_FLAG, type Link, type ToServer } from '../restart/messages.js';
import { serverOptions } from '../restart/options.js';
import { Restarts } from '../restart/restarts.js';
import { noteLauncher } from '../sandbox/limits/cgroup-v2.js';
import { serverStateFolder } from '../state/state-folder.js';
import { onStopSignal, serveUntilReplaced, type StopSignal } from './serving.js';

export async function succeed(): Promise<void> {
  if (!process.send) throw new FakeCmdError('usage', `${SUCCESSOR_FLAG} is the server's own, for server_restart`);
  noteLauncher(process.ppid);
  const { deliver, receive } = new Inbox();
  const link: Link = { send: (message) => process.send?.(message, ignore), receive };
  const signalled = deferred<StopSignal>();
  const orphaned = deferred<never>();
  onStopSignal(signalled.resolve);
  process.on('message', deliver).on('disconnect', () => {
    // The supervisor was killed. Whoever did that meant the server, and may want to start another.
    const cause = "the server's first process has gone";
    signalled.resolve({ why: cause, keepJobs: true, signal: 'SIGUSR2' });
    orphaned.reject(new FakeCmdError('failed', cause));
    deliver({ type: 'ended', status: 1, stderr: cause });
  });

  async function expect<Type extends ToServer['type']>(type: Type): Promise<Extract<ToServer, { type: Type }>> {
    const message = await Promise.race([orphaned.promise, receive()]);
    if (message.type === type) return message as Extract<ToServer, { type: Type }>;
    throw new FakeCmdError('failed', `the last server said "${message.type}" in place of "${type}"`);
  }

  link.send({ type: 'relay', message: { type: 'listening' } });
  const { dir, options, variables, queued } = await expect('check');
  inheritRawVariables(variables);
  const settings = await resolveSettings(serverOptions(options));
  link.send({ type: 'relay', message: { type: 'checked', findings: await checkSettings(dir, settings, queued) } });
  const { outcomes } = await expect('start');
  await serveUntilReplaced({
    dir,
    state: serverStateFolder(dir),
    settings,
    restarts: new Restarts(link, dir, options, outcomes),
    link,
    signalled: signalled.promise,
    print: (line) => process.stdout.write(`${line}\n`),
    onReady: () => new Promise((sent) => process.send?.({ type: 'serving' }, () => sent())),
  });
}
