// Calls on the share, as the kernel sees them.
import { mkdtempSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { findProgram, launch } from '../support/processes.mjs';
import { Lack } from '../support/scope.mjs';
import { openIdleSessions } from './crowd.mjs';

const SETTLE_MS = 10_000;
/** Whole periods of the keepalive and of the server's listing. */
const COUNT_MS = 10_000;

/** The names of the calls in strace's lines that touch `dir`. fake-cmd names the share's files through /proc/self/fd. */
export const callsOn = (dir, trace) =>
  trace
    .split('\n')
    .filter((line) => line.includes(dir) || line.includes('"/proc/self/fd/'))
    .flatMap((line) => /^\w+(?=\()/.exec(line) ?? []);

/** The total of `names` for each of `units`, and its parts. */
function tally(names, units) {
  const counts = new Map();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  const parts = [...counts].sort((a, b) => b[1] - a[1]).map(([name, n]) => `${name} ${(n / units).toFixed(1)}`);
  return { series: { 'fake-cmd': [names.length / units] }, note: parts.join(', ') };
}

async function trace({ defer, quick, signal }, pid, dir, home) {
  const folder = mkdtempSync(join(home, 'trace-'));
  const flags = ['-ff', '-y', '-s0', '-e', 'trace=%file,%desc', '-o', join(folder, 'thread'), '-p', String(pid)];
  const strace = launch(defer, [findProgram('strace'), ...flags], {});
  await strace.said(' attached').catch((error) => {
    throw /not permitted/.test(error.message) ? new Lack('strace may not attach to a process here') : error;
  });
  const countMs = quick ? 1000 : COUNT_MS;
  await sleep(countMs, undefined, { signal });
  await strace.stop();
  const lines = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
  return tally(callsOn(dir, lines.join('\n')), countMs / 1000);
}

export async function idleCalls(bench) {
  const [crowded, quiet] = [await startFakeCmd(bench), await startFakeCmd(bench)];
  const sessions = await openIdleSessions(bench, crowded.own);
  const { terminal } = await quiet.atPrompt(bench.defer);
  await sleep(bench.quick ? 0 : SETTLE_MS, undefined, { signal: bench.signal });
  const row = async (who, pid, { dir }, targets) => ({
    title: `calls on the share, ${who}`,
    unit: '/s',
    ...targets,
    ...(await trace(bench, pid, dir, quiet.own.options.cwd).catch((error) => {
      if (error instanceof Lack) return { series: { 'fake-cmd': error } };
      throw error;
    })),
  });
  return Promise.all([
    row(`server with ${sessions} idle sessions`, crowded.own.serverPid, crowded.own.far, { must: 300, aim: 50 }),
    row('one idle client', terminal.pid, quiet.own.near, { must: 30, aim: 5 }),
  ]);
}

/** How often each NFS operation has been sent through a mount. */
function nfsCounts(mount) {
  const sections = readFileSync('/proc/self/mountstats', 'utf8').split(/^device /m);
  const [, operations] = sections.find((text) => text.includes(` on ${mount} `)).split('per-op statistics');
  return new Map([...operations.matchAll(/(\w+): (\d+)/g)].map(([, name, count]) => [name, Number(count)]));
}

export async function nfsCalls({ kind, quick, contenders, defer }) {
  if (!kind?.startsWith('nfs')) return [];
  const count = quick ? 2 : 10;
  const { sample } = await contenders['fake-cmd'].command(defer);
  await sample();
  const hosts = Object.entries({ client: '/mnt/b', server: '/mnt/a' });
  const before = hosts.map(([, mount]) => nfsCounts(mount));
  for (let done = 0; done < count; done++) await sample();
  return hosts.map(([side, mount], index) => {
    const names = [...nfsCounts(mount)].flatMap(([name, total]) => Array(total - before[index].get(name)).fill(name));
    return { title: `NFS calls per command from the ${side}, polls included`, unit: 'calls', ...tally(names, count) };
  });
}
