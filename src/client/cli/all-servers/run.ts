import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import { ignore } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { printable } from '../../../common/printable.js';
import { printJson } from '../../commands/print.js';
import type { RemoteJob } from '../../connection/remote-job.js';
import { serversUnder } from '../../connection/servers-under.js';
import { TIMED_OUT_STATUS } from '../../../protocol/messages/ending.js';
import { describePress, interruptStep } from '../../../protocol/messages/ladder.js';
import { ROOT } from '../../../protocol/share/layout.js';
import { isFolder } from '../../../protocol/share/careful-stat.js';
import type { AllServersTask } from '../invocation.js';
import type { Shell } from '../../foreground/shell.js';
import { warnOfUnreadInput } from '../../foreground/unread-input.js';
import { printingCollector, jsonCollector, valueCollector } from './output.js';
import { commandAttempt, runOnServer, type SharedRun, type ServerResult, Slots } from './attempts.js';
import { tableAttempt } from './table-attempt.js';

async function findServers(dir: string): Promise<string[]> {
  const servers = await serversUnder(dir);
  if (servers.length > 0) return servers;
  if (await isFolder(join(dir, ROOT)).catch(ignore))
    throw new FakeCmdError(
      'unreachable',
      `no folder directly under ${dir} has a server: it is a server's own folder\nLeave --all out, or give the folder above it.`,
    );
  throw new FakeCmdError(
    'unreachable',
    `no folder directly under ${dir} has a server\nStart one on each node: fake-cmd-server ${dir}/$(hostname)`,
  );
}

function summary(results: (ServerResult & { server: string; attempts: number })[]): string {
  const failures = results.filter(({ status }) => status !== 0);
  const lines = failures.map(({ server, status, message, attempts }) => {
    const tries = attempts > 1 ? ` (${attempts} attempts)` : '';
    return `  ${printable(server)}: ${message?.split('\n')[0] ?? `exit status ${status}`}${tries}`;
  });
  return [`${results.length - failures.length} of ${results.length} servers succeeded`, ...lines].join('\n');
}

/** A script can tell a wait that only ran out of time, and whose jobs go on, from one in which a job failed. */
function statusOf(results: ServerResult[], work: AllServersTask['work']): number {
  const failures = results.filter(({ status }) => status !== 0);
  if (failures.length === 0) return 0;
  return 'words' in work && failures.every(({ status }) => status === TIMED_OUT_STATUS) ? TIMED_OUT_STATUS : 1;
}

/** Each Ctrl-C takes the next step of `interruptStep`, on every running command. */
function onInterrupt(
  shell: Shell,
  running: Set<RemoteJob>,
  stopping: AbortController,
  runsCommands: boolean,
): () => void {
  let presses = 0;
  return () => {
    const step = interruptStep(++presses, false);
    stopping.abort();
    if (step !== 'background' && runsCommands) shell.io.say(describePress(presses, false, false));
    for (const job of running) {
      if (step === 'background') job.detach();
      else job.signal(step);
    }
  };
}

/** Runs a command, or one of the client's own, on every server under the folder. The status is 0 only if all succeeded. */
export async function runOnAll(
  shell: Shell,
  { work, batchSize, delaySeconds, retries, json }: AllServersTask,
): Promise<number> {
  if ('spec' in work) warnOfUnreadInput(shell, 'with --all, put it in a file that each server can read');
  const { dir, ...options } = shell.target;
  const servers = await shell.wait(findServers(dir));
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const delayMs = delaySeconds * 1000;
  const onNotice = (text: string): void => shell.io.say(text);
  const slots = new Slots(batchSize, delayMs, stopping.signal);
  const shared: SharedRun = {
    attempt: 'spec' in work ? commandAttempt(work.spec) : tableAttempt(shell.target, work.words),
    options: { ...options, onNotice },
    slots,
    retries,
    delayMs,
    running: new Set(),
    stopping: stopping.signal,
  };
  const width = Math.max(...servers.map((name) => printable(name).length));
  const release = shell.io.watch(onInterrupt(shell, shared.running, stopping, 'spec' in work));
  const newJsonCollector = 'words' in work && work.printsJson ? valueCollector : jsonCollector;
  const runs = servers.map(async (server) => {
    const collector = json ? newJsonCollector() : printingCollector(shell, `${printable(server)}: `.padEnd(width + 2));
    const result = await runOnServer(join(dir, server), shared, collector.newSink);
    const output = await collector.finish();
    return { server, ...result, ...(json && output) };
  });
  const results = await Promise.all(runs).finally(release);
  if (json) await printJson({ shell }, results);
  else shell.io.say(summary(results));
  return stopping.signal.aborted ? 130 : statusOf(results, work);
}
