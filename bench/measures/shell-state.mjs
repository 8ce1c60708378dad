// A line at the prompt, in a shell with a conda-sized state, against a command on a shared ssh connection.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { familyOf, proportionalMiB } from '../support/process-tree.mjs';
import { interleave, openProbes } from '../support/sampling.mjs';

const HOOK = new URL('../../test/shell-state/conda-hook.sh', import.meta.url);
const times = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join('\n');

/** About 14 KiB: as conda's functions, and the variables of an environment with compilers. */
const CONDA_SIZED = `${readFileSync(HOOK, 'utf8')}
${times(10, (n) => `__conda_${n}() {\n${times(8, (m) => `if [ -n "\${CONDA_${m}:+x}" ]; then \\hash -r; fi`)}\n}`)}
${times(80, (n) => `export CONDA_TOOL_${n}=/home/someone/miniconda3/envs/work/bin/x86_64-conda-linux-gnu-tool-${n}`)}
mkdir -p ~/conda/envs/work; conda activate work
`;

/** A title, the line at the prompt, and the command for ssh. */
const LINES = [
  ['`true`', () => 'true', 'true'],
  ['`x=N`', (count) => `x=${count}`, 'x=1'],
  ['`cd`', (count) => `cd ~/conda${count % 2 ? '/envs' : ''}`, 'cd /'],
  ['`/bin/true`', () => '/bin/true', '/bin/true'],
];

/** The time from a prompt to the typing of the next line, and how many sessions take turns. */
const PACES = [
  ['after 100 ms', 100, 1],
  ['back to back', 0, 1],
  ['two sessions in turn', 0, 2],
];

async function serveWithState(bench) {
  const ours = await startFakeCmd(bench);
  writeFileSync(join(ours.own.options.cwd, '.bashrc'), CONDA_SIZED);
  async function openPrompt() {
    const prompt = await ours.atPrompt(bench.defer);
    await prompt.timeLine('conda activate work');
    await prompt.terminal.shows(`(work) [fake_cmd ${ours.own.near.dir.split('/').at(-1)}]$`);
    return prompt;
  }
  return { openPrompt, serverPid: ours.own.serverPid };
}

function probe(prompts, line) {
  let count = 0;
  return {
    sample() {
      const { timeLine } = prompts[count % prompts.length];
      return timeLine(line(Math.floor(count++ / prompts.length)));
    },
  };
}

export async function shellState(bench) {
  const { openPrompt } = await serveWithState(bench);
  const prompts = [await openPrompt(), await openPrompt()];
  const { ssh } = bench.contenders;
  const others = await openProbes({ ...bench, contenders: ssh ? { ssh } : {} }, 'command');
  const rows = [];
  for (const [pace, gapMs, sessions] of PACES) {
    for (const [title, line, sshLine] of LINES) {
      const probes = { 'fake-cmd': probe(prompts.slice(0, sessions), line), ...others };
      if (others.ssh?.sample) probes.ssh = { sample: () => others.ssh.sample(sshLine) };
      const series = await interleave(bench, probes, { turns: 4, perTurn: gapMs ? 8 : 16, leadIn: 2, gapMs });
      rows.push({ title: `${title}, ${pace}`, unit: 'ms', series, against: 'ssh', must: 0.7, aim: 0.25 });
    }
  }
  return rows;
}

/** The server and all of its descendants, before and after further sessions open. The first pays for what all share. */
export async function idleShells(bench) {
  const { openPrompt, serverPid } = await serveWithState(bench);
  const total = () => familyOf(serverPid).reduce((sum, pid) => sum + proportionalMiB(pid), 0);
  const count = bench.quick ? 1 : 10;
  await openPrompt();
  const before = total();
  for (let opened = 0; opened < count; opened++) await openPrompt();
  const series = { 'fake-cmd': [(total() - before) / count] };
  return [{ title: "an idle session, on the server's machine", unit: 'MiB', series, must: 10 }];
}
