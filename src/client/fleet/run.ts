import { setMaxListeners } from 'node:events';
import { join } from 'node:path';
import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { printable } from '../../protocol/printable.js';
import { ROOT } from '../../protocol/share/layout.js';
import { openShare } from '../../protocol/share/open-share.js';
import { printJson } from '../commands/print.js';
import type { OutputSink, RemoteJob } from '../connection/remote-job.js';
import { describePress, interruptStep } from '../foreground/ladder.js';
import type { Stream } from '../shell/front.js';
import type { FleetTask } from '../shell/invocation.js';
import type { Shell } from '../shell/shell.js';
import { PrefixedLines } from './lines.js';
import { runMember, type Fleet, type Outcome } from './member.js';
import { Slots } from './slots.js';

const STREAMS = ['stdout', 'stderr'] as const;
const MOST_KEPT = 2 ** 20;

/** The folders directly under `dir` in which a server has run. */
async function findServers(dir: string): Promise<string[]> {
  const share = await openShare(dir);
  const isServer = async (name: string): Promise<boolean> => {
    const folder = await share.child(name).catch(ignore);
    return (
      (
        await folder
          ?.list()
          .finally(() => folder.close())
          .catch(ignore)
      )?.includes(ROOT) ?? false
    );
  };
  const names = (await share.list()).sort(new Intl.Collator('en', { numeric: true }).compare);
  const flags = await Promise.all(names.map(isServer)).finally(() => share.close());
  const servers = names.filter((_, index) => flags[index]);
  if (servers.length > 0) return servers;
  throw new FakeCmdError(
    'unreachable',
    `no folder directly under ${dir} has a server\nStart one on each node: fake-cmd-server ${dir}/$(hostname)`,
  );
}

interface Collector {
  newSink(): OutputSink;
  /** What `--json` adds to the outcome. */
  finish(): Promise<object>;
}

function printing(shell: Shell, prefix: string): Collector {
  const lines = { stdout: new PrefixedLines(Buffer.from(prefix)), stderr: new PrefixedLines(Buffer.from(prefix)) };
  const finish = async (): Promise<object> =>
    Promise.all(STREAMS.map((stream) => shell.front.write(stream, lines[stream].finish())));
  return {
    finish,
    newSink() {
      finish().catch(ignore);
      return (stream, data) => shell.front.write(stream, lines[stream].take(data));
    },
  };
}

function keeping(): Collector {
  let kept: Record<Stream, Buffer[]> = { stdout: [], stderr: [] };
  let sizes = { stdout: 0, stderr: 0 };
  const text = (stream: Stream): string => Buffer.concat(kept[stream]).toString('utf8', 0, MOST_KEPT);
  return {
    finish: async () => ({
      stdout: text('stdout'),
      stderr: text('stderr'),
      truncated: Math.max(sizes.stdout, sizes.stderr) > MOST_KEPT,
    }),
    newSink() {
      [kept, sizes] = [
        { stdout: [], stderr: [] },
        { stdout: 0, stderr: 0 },
      ];
      return (stream, data) => {
        if (sizes[stream] <= MOST_KEPT) kept[stream].push(data);
        sizes[stream] += data.length;
      };
    },
  };
}

function summary(results: (Outcome & { server: string; attempts: number })[]): string {
  const failures = results.filter(({ status }) => status !== 0);
  const lines = failures.map(({ server, status, message, attempts }) => {
    const tries = attempts > 1 ? ` (${attempts} attempts)` : '';
    return `  ${printable(server)}: ${message?.split('\n')[0] ?? `exit status ${status}`}${tries}`;
  });
  return [`${results.length - failures.length} of ${results.length} servers succeeded`, ...lines].join('\n');
}

/** The ladder of Ctrl-C, for every command at once. */
function onInterrupt(shell: Shell, running: Set<RemoteJob>, stopping: AbortController): () => void {
  let presses = 0;
  return () => {
    const step = interruptStep(++presses, false);
    stopping.abort();
    if (step !== 'background') shell.front.say(describePress(presses, false, false));
    for (const job of running) {
      if (step === 'background') job.detach();
      else job.signal(step);
    }
  };
}

/** Runs one command on every server under the folder. The status is 0 only if all succeeded. */
export async function runOnAll(
  shell: Shell,
  { spec, batchSize, delaySeconds, retries, json }: FleetTask,
): Promise<number> {
  const { dir, ...options } = shell.target;
  const servers = await shell.wait(findServers(dir));
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const delayMs = delaySeconds * 1000;
  const onNotice = (text: string): void => shell.front.say(text);
  const slots = new Slots(batchSize, delayMs, stopping.signal);
  const fleet: Fleet = {
    spec,
    options: { ...options, onNotice },
    slots,
    retries,
    delayMs,
    running: new Set(),
    stopping: stopping.signal,
  };
  const width = Math.max(...servers.map((name) => printable(name).length));
  const release = shell.front.watch(onInterrupt(shell, fleet.running, stopping));
  const runs = servers.map(async (server) => {
    const collector = json ? keeping() : printing(shell, `${printable(server)}: `.padEnd(width + 2));
    const outcome = await runMember(join(dir, server), fleet, collector.newSink);
    const output = await collector.finish();
    return { server, ...outcome, ...(json && output) };
  });
  const results = await Promise.all(runs).finally(release);
  if (json) await printJson({ shell }, results);
  else shell.front.say(summary(results));
  return stopping.signal.aborted ? 130 : Number(results.some(({ status }) => status !== 0));
}
