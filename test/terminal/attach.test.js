import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { gate, json, killServer, open, output, startJob } from '../support/jobs.js';
import { needsPrograms } from '../support/needs.js';
import { atPrompt, clientTerminal, KEY, workFile } from '../support/terminal.js';

test('Ctrl-Z detaches, exit lists what is left, and attach goes on from where it left off', async () => {
  const { share, terminal } = await atPrompt({ answers: false });
  terminal.type(`echo a$((1)); ${gate('go')}; seq 101 130; ${gate('end')}\r`);
  await terminal.waitFor('\na1');
  terminal.type(KEY.ctrl('z'));
  await terminal.waitForPrompt();
  const [, id] = /job attach (\w+)/.exec(terminal.text());
  open(share, 'go');
  await expect.poll(() => output(share, 'job', 'logs', id)).toMatch('130');
  terminal.type(`job attach ${id.slice(0, 3)}\t\r`);
  await terminal.waitFor(new RegExp(`attach ${id}\n101\n[^]*130$`));
  terminal.type(KEY.ctrl('z'));
  await terminal.waitForPrompt();
  terminal.type('exit\r');
  await terminal.exited;
  expect(terminal.text()).toMatch(new RegExp(`left running.*\n +${id} +echo a`));
});

test("a terminal job's screen is redrawn for a later client of a later server, and keys work again", async (context) => {
  needsPrograms(context, 'vim');
  const share = await serve();
  const id = await startJob(share, 'vim -u NONE -N -n notes', '--pty');
  const first = clientTerminal(share, ['job', 'attach', id]);
  await first.waitFor('notes');
  first.type('ifirst words');
  await first.waitFor('first words');
  first.type('\r~d');
  expect(await first.exited).toBe(148);
  expect(first.screen.buffer.active.type).toBe('normal');
  await killServer(share.server);
  await share.startServer();
  const second = clientTerminal(share, ['job', 'attach', id]);
  await second.waitFor(/^first words\n\n~/);
  expect(second.screen.buffer.active.type).toBe('alternate');
  second.type(`second words${KEY.escape}:wq\r`);
  expect(await second.exited).toBe(0);
  expect(workFile(share, 'notes')).toBe('first words\nsecond words\n');
});

test('when its client vanishes, a typed command goes on unread, and a pipe waits', async () => {
  const { share, terminal } = await atPrompt();
  const flood = `echo up$((1)); ${gate('go')}; head -c 40000000 /dev/zero`;
  const pipe = share.launchClient(['--', flood]);
  terminal.type(`${flood}\r`);
  await terminal.waitFor('\nup1');
  await expect.poll(pipe.stdout).toBe('up1\n');
  process.kill(terminal.pid, 'SIGKILL');
  pipe.child.kill('SIGSTOP');
  open(share, 'go');
  await expect.poll(share.server.stdout, { timeout: 60_000 }).toMatch(' ended ');
  expect(await json(share, 'job', 'list')).toMatchObject([{ state: 'completed' }]);
  expect(await json(share, 'ls-cmd')).toMatchObject([{ state: 'running', background: false }]);
  pipe.child.kill('SIGCONT');
  expect((await pipe.done).bytes).toHaveLength(40_000_004);
});
