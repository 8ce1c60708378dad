// What many sessions and many finished jobs cost.
import { ok } from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { launch } from '../support/processes.mjs';
import { interleave, openProbes } from '../support/sampling.mjs';

const HOLDER = fileURLToPath(new URL('../support/idle-sessions.mjs', import.meta.url));
const CLIENTS = 2;

const countOf = ({ far }, folder) => readdirSync(join(far.dir, '.fake-cmd', folder)).length;

/** Gives the number of sessions. */
export async function openIdleSessions({ defer, quick }, own) {
  const count = quick ? 5 : 200;
  const argv = [...own.near.enter, process.execPath, HOLDER, own.near.dir, String(count)];
  await launch(defer, argv, own.options).said('connected');
  ok(countOf(own, 'sessions') >= count, 'sessions were lost');
  return count;
}

async function runCommands({ defer }, { client, options }, count) {
  const scripts = Array.from({ length: CLIENTS }, () => launch(defer, client, { ...options, logged: true }));
  for (const { child } of scripts) child.stdin.end('true\n'.repeat(count / CLIENTS));
  await Promise.all(scripts.map((script) => script.succeeded()));
}

export async function crowd(bench) {
  const jobs = bench.quick ? 4 : 1000;
  const [crowded, none] = [
    await startFakeCmd(bench, ['--keep-finished', String(2 * jobs)]),
    await startFakeCmd(bench, ['--keep-finished', '1']),
  ];
  const sessions = await openIdleSessions(bench, crowded.own);
  // Both run as many, or only the crowded one would have had its code compiled.
  await Promise.all([crowded, none].map(({ own }) => runCommands(bench, own, jobs)));
  ok(countOf(crowded.own, 'jobs') >= jobs, 'the finished jobs were not kept');
  const probes = await openProbes({ ...bench, contenders: { crowded, none } }, 'command');
  const series = await interleave(bench, probes, { turns: 4, perTurn: 25, leadIn: 5 });
  const title = `\`true\` with ${jobs} finished jobs and ${sessions} sessions`;
  return [{ title, unit: 'ms', series, against: 'none', must: 1.5, aim: 1 }];
}
