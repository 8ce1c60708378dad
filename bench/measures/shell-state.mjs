// What it costs a line at the prompt to carry a shell's state, against the release, which carried none.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildReleaseIn, FIRST_RELEASE, releaseLack } from '../../test/support/release-build.js';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { interleave } from '../support/sampling.mjs';
import { Lack } from '../support/scope.mjs';

const HOOK = new URL('../../test/shell-state/conda-hook.sh', import.meta.url);
const times = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join('\n');

/** About 14 KiB: as conda's functions, and the variables of an environment with compilers. */
const CONDA_SIZED = `${readFileSync(HOOK, 'utf8')}
${times(10, (n) => `__conda_${n}() {\n${times(8, (m) => `if [ -n "\${CONDA_${m}:+x}" ]; then \\hash -r; fi`)}\n}`)}
${times(80, (n) => `export CONDA_TOOL_${n}=/home/someone/miniconda3/envs/work/bin/x86_64-conda-linux-gnu-tool-${n}`)}
mkdir -p ~/conda/envs/work; conda activate work
`;

const intoFolder = (count) => `cd ~/conda${count % 2 ? '/envs' : ''}`;

/** A title, the line that is timed, and any line that comes before it. Only the first needs no listing of the state. */
const LINES = [
  ['`true`', () => 'true'],
  ['`: nothing`', () => ': nothing'],
  ['`x=N`', (count) => `x=${count}`],
  ['`f() { echo N; }`', (count) => `f() { echo ${count}; }`],
  ['a lone `export`', (count) => `export y=${count}`],
  ['a lone `cd`', intoFolder],
  ['`x=N` after a lone `cd`', (count) => `x=${count}`, intoFolder],
];

/** The time from a prompt to the typing of the next line. With none, no work can hide in it. */
const PACES = [
  ['after 100 ms', 100],
  ['with no pause', 0],
];

function probe({ enter, backToPrompt }, line, before, gapMs) {
  const run = (text) => enter(text).then(() => backToPrompt('\r'));
  let count = 0;
  return {
    async sample() {
      count++;
      if (before) await run(before(count)).then(() => gapMs && sleep(gapMs));
      return run(line(count));
    },
  };
}

/** The prompt with a state, and the release's, or the `Lack` that stands in its way. */
async function openPrompts(bench) {
  const lack = releaseLack();
  const ours = await startFakeCmd(bench);
  writeFileSync(join(ours.own.options.cwd, '.bashrc'), CONDA_SIZED);
  const now = await ours.atPrompt(bench.defer);
  await now.enter('conda activate work');
  await now.backToPrompt('\r');
  await now.terminal.shows(`(work) [fake_cmd ${ours.own.near.dir.split('/').at(-1)}]$`);
  const released = lack ? undefined : await startFakeCmd(bench, [], buildReleaseIn(bench.newPlace().home).root);
  const then = await released?.atPrompt(bench.defer);
  if (released) mkdirSync(join(released.own.options.cwd, 'conda/envs'), { recursive: true });
  return { 'fake-cmd': now, [FIRST_RELEASE.version]: then ?? new Lack(lack) };
}

function probesOf(prompts, ...how) {
  const probeOf = (prompt) => (prompt instanceof Lack ? prompt : probe(prompt, ...how));
  return Object.fromEntries(Object.entries(prompts).map(([name, prompt]) => [name, probeOf(prompt)]));
}

const rowOf = (title, series) => ({ title, unit: 'ms', series, against: FIRST_RELEASE.version, must: 1.25 });

export async function shellState(bench) {
  const prompts = await openPrompts(bench);
  const rows = [];
  for (const [pace, gapMs] of PACES) {
    for (const [title, line, before] of LINES) {
      const probes = probesOf(prompts, line, before, gapMs);
      const series = await interleave(bench, probes, { turns: 4, perTurn: gapMs ? 8 : 16, leadIn: 2, gapMs });
      rows.push(rowOf(`${title}, ${pace}`, series));
    }
  }
  return rows;
}

/** By then neither version has a container waiting. */
const LONG_PAUSE_MS = 31_000;

export async function shellStateAfterPause(bench) {
  const [title, line] = LINES[2];
  const probes = Object.entries(probesOf(await openPrompts(bench), line));
  const series = Object.fromEntries(probes.map(([name, probe]) => [name, probe instanceof Lack ? probe : []]));
  const order = probes.filter(([, probe]) => !(probe instanceof Lack));
  // Not `interleave`, since one pause serves both.
  for (let turn = 0; turn < (bench.quick ? 1 : 10); turn++, order.reverse()) {
    await sleep(bench.quick ? 0 : LONG_PAUSE_MS, undefined, { signal: bench.signal });
    for (const [name, probe] of order) series[name].push(await sleep(500).then(probe.sample));
  }
  return [rowOf(`${title}, after 30 s`, series)];
}
