import { expect, test } from 'vitest';
import { needsTerminal } from '../../src/client/commands/line/terminal-programs.js';
import { needsPrograms } from '../support/needs.js';
import { atPrompt } from '../support/terminal.js';

test('top, typed alone at the prompt, gets a terminal and its keys', async (context) => {
  needsPrograms(context, 'top');
  const { terminal } = await atPrompt({ answers: false });
  terminal.type('top\r');
  await terminal.waitFor(/Tasks: +\d+ total/);
  terminal.type('q');
  await terminal.waitForPrompt();
  expect(await terminal.run('echo $?')).toEqual(['0']);
});

test('only a line that could not work without a terminal gets one', () => {
  const needing = [
    'top -u me',
    '/usr/bin/htop',
    'vim "a b"',
    'watch -n1 nvidia-smi',
    'tmux',
    'tmux a',
    'tmux new -s x',
  ];
  const others = ['top -bn1', 'top | head', 'vim -es f', 'tmux ls', 'tmux new -ds x', 'watch x &', 'topic', 'echo top'];
  expect([...needing, ...others].filter(needsTerminal)).toEqual(needing);
});
