// Whether a job costs more late in a large workflow than early.
import { equal } from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { runToEnd } from '../support/processes.mjs';

const workflow = (shape, requiredBy) => async (bench) => {
  const count = bench.jobs ?? (bench.quick ? 3 : 1000);
  // With more slots than cores, a whole tenth would start together and end together.
  const flags = ['--max_cmds', String(availableParallelism()), '--keep-finished', String(count)];
  const { client, options, far } = (await startFakeCmd(bench, flags)).own;
  const lines = Array.from({ length: count }, (_, index) => {
    const requires = index === 0 ? '' : `, requires: [job${requiredBy(index)}]`;
    return `  job${index}: {command: "true"${requires}}\n`;
  });
  writeFileSync(join(options.cwd, 'workflow.yaml'), `jobs:\n${lines.join('')}`);
  await runToEnd(bench.defer, [...client, 'workflow', 'run', 'workflow.yaml'], { ...options, signal: bench.signal });

  const jobs = join(far.dir, '.fake-cmd/jobs');
  const records = readdirSync(jobs).map((id) => JSON.parse(readFileSync(join(jobs, id, 'exit.json'), 'utf8')));
  equal(records.length, count, 'jobs were lost');
  const ends = records.map(({ endedAt }) => Date.parse(endedAt)).sort((a, b) => a - b);
  const tenth = Math.ceil(count / 10);
  const costFrom = (index) => [(ends[index + tenth] - ends[index]) / tenth];
  const series = { 'last tenth': costFrom(count - 1 - tenth), 'first tenth': costFrom(0) };
  return [{ title: `cost per job in a ${shape} of ${count}`, unit: 'ms', series, against: 'first tenth' }];
};

export const chain = workflow('chain', (index) => index - 1);
export const fan = workflow('fan', () => 0);
