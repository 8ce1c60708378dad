// What processes that have outlived their commands cost the server while they do nothing.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/index.js';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';

const SETTLE_MS = 2000;
const COUNT_MS = 10_000;
const AT_ONCE = 10;

/** From the clock of each thread, in nanoseconds, which is finer than the ticks of /proc/PID/stat. */
function cpuMs(pid) {
  const threads = readdirSync(`/proc/${pid}/task`);
  return threads.reduce(
    (sum, id) => sum + parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8')) / 1e6,
    0,
  );
}

export async function survivors(bench) {
  const { quick, signal } = bench;
  const count = quick ? AT_ONCE : 100;
  const { own } = await startFakeCmd(bench, ['--max_cmds', String(count + AT_ONCE)]);
  const connection = await connect(own.near.dir);
  bench.defer(() => connection.close());
  for (let started = 0; started < count; started += AT_ONCE)
    await Promise.all(Array.from({ length: AT_ONCE }, () => connection.run('nohup sleep 900 &')));
  const [{ enforcement }] = JSON.parse(
    execFileSync(own.client[0], [...own.client.slice(1), 'job', 'list', '--json'], own.options),
  );
  await sleep(quick ? 0 : SETTLE_MS, undefined, { signal });
  const [before, began] = [cpuMs(own.serverPid), performance.now()];
  await sleep(quick ? 500 : COUNT_MS, undefined, { signal });
  const percent = (100 * (cpuMs(own.serverPid) - before)) / (performance.now() - began);
  const note = enforcement.find((line) => line.startsWith('memory'));
  return [
    {
      title: `the server's use of one core with ${count} idle survivors`,
      unit: '%',
      series: { 'fake-cmd': [percent] },
      must: 10,
      note,
    },
  ];
}
