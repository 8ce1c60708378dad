import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { startJob } from '../support/jobs.js';
import { clientTerminal, KEY } from '../support/terminal.js';

test('at 80x24 without colour it shows usage, the queue and output, and its keys attach and stop', async () => {
  const share = await serve(['--max_cmds', '2']);
  await startJob(
    share,
    String.raw`printf 'old\rnew \033[31mred\033[0m\n'; while :; do :; done`,
    '--name',
    'busy',
    '--memory',
    '64m',
    '--cpus',
    '0.2',
  );
  await startJob(share, 'echo type here; cat', '--name', 'talk', '--pty');
  await startJob(share, 'echo my turn', '--name', 'later');
  const terminal = clientTerminal(share, ['dashboard'], { env: { NO_COLOR: '1' } });
  await terminal.waitFor(
    /2 running, 1 queued\nsessions \(1\)[^]*> busy +running +[1-9]\d?% +\[[#.]{8}\] [\d.]+[KM]\/64M[^]*later +queued[^]*\nnew red\n/,
  );
  expect(terminal.lines()).toHaveLength(24);
  expect(terminal.lines().at(-1)).toMatch('q quit');
  expect(terminal.raw()).not.toMatch(/\x1b\[3\dm/);

  terminal.type(KEY.down);
  await terminal.waitFor(/> talk[^]*\ntype here/);
  terminal.type('a');
  await terminal.waitFor(/^type here$/);
  terminal.type('hello\r~d');
  await terminal.waitFor(/> talk[^]*\nhello\nhello/);
  terminal.type('ks');
  await terminal.waitFor('stop busy?');
  terminal.type('y');
  await terminal.waitFor(/later +completed[^]*> busy +stopped \(143\)/);
  terminal.type('q');
  expect([await terminal.exited, terminal.screen.buffer.active.type]).toEqual([0, 'normal']);
});
