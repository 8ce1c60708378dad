import { randomInt } from 'node:crypto';
import { readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { atPrompt, clientTerminal, KEY, workFile } from '../support/terminal.js';

const CTRL_C = KEY.ctrl('c');

/** A script that outlives INT and TERM, with a child in a session of its own. `marker` is in both command lines. */
function writeStubborn(share) {
  const marker = `100.${randomInt(1e9)}`;
  writeFileSync(
    join(share.work, 'stubborn'),
    `trap 'echo got INT' INT; trap 'echo got TERM' TERM
     setsid sleep $1 &
     echo "ready in $(readlink /proc/self/ns/mnt)"
     while :; do sleep 0.05; done 2>/dev/null`,
  );
  return { marker, line: `exec bash stubborn ${marker}` };
}

function processesWith(marker) {
  const commandLine = (pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8');
    } catch {
      return '';
    }
  };
  return readdirSync('/proc').filter((name) => /^\d+$/.test(name) && commandLine(name).includes(marker));
}

async function climbLadder(terminal, marker) {
  await terminal.waitFor('ready in mnt:');
  await expect.poll(() => processesWith(`sleep\0${marker}`)).toHaveLength(1);
  terminal.type(CTRL_C);
  await terminal.waitFor(/sent SIGINT; the next Ctrl-C sends SIGTERM\ngot INT/);
  terminal.type(CTRL_C);
  await terminal.waitFor(/sent SIGTERM; the next Ctrl-C sends SIGKILL\ngot TERM/);
  terminal.type(CTRL_C);
  await terminal.waitFor('sent SIGKILL; the next Ctrl-C stops waiting');
}

test.each(['', 'inter -- ', 'pexpect -- '])(
  '"%s" gets INT, TERM and KILL in its container, and leaves nothing',
  async (mode) => {
    const { share, terminal } = await atPrompt();
    const { marker, line } = writeStubborn(share);
    terminal.type(`${mode}${line}\r`);
    await climbLadder(terminal, marker);
    await terminal.waitFor('[exit 137');
    expect(terminal.text().match(/got \w+/g)).toEqual(['got INT', 'got TERM']);
    expect(terminal.text()).not.toContain(readlinkSync('/proc/self/ns/mnt'));
    await expect.poll(() => processesWith(marker)).toEqual([]);
  },
);

test('the one-shot form climbs the same ladder', async () => {
  const share = await serve();
  const { marker, line } = writeStubborn(share);
  const terminal = clientTerminal(share, ['--', line]);
  await climbLadder(terminal, marker);
  expect(await terminal.exited).toBe(137);
  await expect.poll(() => processesWith(marker)).toEqual([]);
});

test('the count starts again with each command, and Ctrl-C drops what was typed ahead', async () => {
  const { share, terminal } = await atPrompt();
  for (const round of [1, 2]) {
    terminal.type(`echo round $((${round})); exec sleep 100\r`);
    await terminal.waitFor(`round ${round}`);
    terminal.type(`touch ahead\r${CTRL_C}`);
    await terminal.waitForPrompt();
  }
  expect(terminal.text().match(/\[exit 130/g)).toHaveLength(2);
  await terminal.run('true');
  expect(workFile(share, 'ahead')).toBeUndefined();
});

test('Ctrl-C gets through a flood of output', async () => {
  const { terminal } = await atPrompt();
  terminal.type('yes\r');
  await terminal.waitFor('y\ny\n');
  terminal.type(CTRL_C);
  await terminal.waitForPrompt();
  expect(terminal.lines().at(-2)).toContain('[exit 130');
});

test('with the server stopped, the fourth press gives the prompt back and ls-back lists the command', async () => {
  const { share, terminal } = await atPrompt();
  terminal.type('echo started-$((1)); sleep 100\r');
  await terminal.waitFor('started-1');
  share.server.child.kill('SIGSTOP');
  terminal.type(CTRL_C.repeat(4));
  await terminal.waitFor(/in the background.*\n\[fake_cmd share\]\$/);
  terminal.type('ls-back\r');
  await terminal.waitFor(/does not answer.*\nID .*\n[0-9a-f]{8} +running .*sleep 100\n/);
  terminal.type(`cd /\r`);
  await terminal.waitFor('$ cd /');
  terminal.type(`${CTRL_C}exit 4\r`);
  expect(await terminal.exited).toBe(4);
});

test('a queued command shows its place, and the first press cancels it', async () => {
  const { share, terminal } = await atPrompt({ serverArgs: ['--max_cmds', '1'] });
  const blocker = share.launchClient(['--', 'echo running; cat']);
  await expect.poll(blocker.stdout).toBe('running\n');
  terminal.type('touch never\r');
  await terminal.waitForLastLine('queued, number 1 in line (Ctrl-C cancels)');
  terminal.type(CTRL_C);
  await terminal.waitFor('[exit 130');
  expect(terminal.text()).not.toContain('in line');
  blocker.child.stdin.end();
  await terminal.run('true');
  expect(workFile(share, 'never')).toBeUndefined();
});

test.each([
  ['', '\r~d', true],
  ['', KEY.ctrl('z'), false],
  ['inter -- ', KEY.ctrl('z'), true],
  ['pexpect -- ', '\r~d', true],
])('"%s" detaches without a signal, and goes on', async (mode, keys, answers) => {
  const { share, terminal } = await atPrompt({ answers });
  terminal.type(`${mode}echo started-$((1)); until [ -e go ]; do sleep 0.05; done; echo yes >finished\r`);
  await terminal.waitFor('started-1');
  terminal.type(keys);
  expect((await terminal.run('ls-back'))[1]).toMatch(/^[0-9a-f]{8} +running .*echo started/);
  await terminal.run('touch go');
  await expect.poll(() => workFile(share, 'finished')).toBe('yes\n');
});
