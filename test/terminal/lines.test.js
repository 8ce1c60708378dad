// A person's lines have a terminal.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeShare, serve } from '../support/commands.js';
import { needsPrograms } from '../support/needs.js';
import { atPrompt, clientTerminal, KEY, PROMPT, workFile } from '../support/terminal.js';

const CTRL_C = KEY.ctrl('c');
const STREAMS =
  'for fd in 0 1 2; do [ -t $fd ] && printf t || printf p; done; (: </dev/tty) 2>/dev/null && echo +tty; true';

test.for([
  ['a terminal that answers', [], {}, 'ttt+tty'],
  ['a bare pty', [], { answers: false }, 'ppp'],
  ['-T', ['-T'], {}, 'ppp'],
  ['-t on a bare pty', ['-t'], { answers: false }, 'ttt+tty'],
])('with %s', async ([, args, options, streams]) => {
  const terminal = clientTerminal(await serve(), args, options);
  expect(await terminal.run(STREAMS)).toEqual([streams]);
});

test('an answer that comes after the prompt still counts, and is not typed into it', async () => {
  const { terminal } = await atPrompt({ answers: false });
  await terminal.run('x=1');
  terminal.type('\x1b[?6');
  expect(await terminal.run(`2;4c${STREAMS}; echo $x`)).toEqual(['ttt+tty', '1']);
});

test('cmd, inter and pexpect run in the same shell, each with its own streams', async () => {
  const { terminal } = await atPrompt();
  await terminal.run('exec 3>file');
  expect(await terminal.run('cmd -- echo a >&3; cat; [ -t 1 ] || echo piped')).toEqual(['piped']);
  terminal.type('inter -- echo waits-$((1)); cat >&3\r');
  await terminal.waitFor('waits-1');
  terminal.type(`b\r${KEY.ctrl('d')}`);
  expect(await terminal.run('pexpect -- [ -t 1 ] && echo c >&3')).toEqual([]);
  expect(await terminal.run('[ -t 0 ] && cat file')).toEqual(['a', 'b', 'c']);
});

test('a program asks its question, and a paste is not taken for the answer', async () => {
  const { terminal } = await atPrompt();
  for (const [round, paste] of [
    (text) => `${KEY.paste(text)}\r`,
    (text) => `${text.replace('\n', '\r')}\r`,
  ].entries()) {
    terminal.type(paste(`read -p "sure $((${round}))? " answer\necho "got $answer"`));
    await terminal.waitForLastLine(`sure ${round}?`);
    terminal.type(`no-${round}\r`);
    await terminal.waitFor(`\ngot no-${round}\n`);
    await terminal.waitForPrompt();
  }
});

test('keys that a line did not read reach the next prompt, however many they are', async () => {
  const { share, terminal } = await atPrompt();
  terminal.type('echo waits-$((1)); read first; until [ -e go ]; do sleep 0.01; done\r');
  await terminal.waitFor('waits-1');
  const lines = Array.from({ length: 30 }, (_, n) => `echo ${n} >>log #${'x'.repeat(200)}\r`);
  terminal.type(`mine\r${lines.join('')}echo $fir`);
  await terminal.waitFor('echo 10 >>log');
  writeFileSync(join(share.work, 'go'), '');
  await terminal.waitForLastLine(`${PROMPT} echo $fir`);
  terminal.type('st\r');
  await terminal.waitFor(/\$first\nmine\n/);
  expect(workFile(share, 'log')).toBe(lines.map((_, n) => `${n}\n`).join(''));
});

test.for([
  ['with a line editor', 'python3 -q'],
  ['without one', 'python3 -qS -i 2>&1 | cat'],
])('Python %s outlives any number of Ctrl-C', async ([, line], context) => {
  needsPrograms(context, 'python3');
  const { terminal } = await atPrompt();
  terminal.type(`${line.replace('| cat', `| (trap '' INT; cat)`)}\r`);
  await terminal.waitForLastLine('>>>');
  terminal.type('import time; x = 6 * 7; print("sleeps", x, flush=True); time.sleep(100)\r');
  await terminal.waitFor('sleeps 42');
  terminal.type(CTRL_C + CTRL_C);
  await terminal.waitFor(/KeyboardInterrupt[^]*KeyboardInterrupt\n>>>$/);
  for (let press = 3; press <= 6; press++) {
    terminal.type(CTRL_C);
    await terminal.waitFor(new RegExp(`(KeyboardInterrupt[^]*){${press}}>>>$`));
  }
  terminal.type('print("kept", x + 1, flush=True)\r');
  await terminal.waitFor('kept 43');
  expect(terminal.text()).not.toMatch(/sent SIGTERM|background/);
});

test('another key resets the count', async () => {
  const { terminal } = await atPrompt();
  terminal.type(`bash -c 'trap "echo got-INT-\\$((++n))" INT; echo up-$((1)); while :; do sleep 0.02; done'\r`);
  await terminal.waitFor('up-1');
  for (const count of [1, 2, 3]) {
    terminal.type(`x${CTRL_C}`);
    await terminal.waitFor(`got-INT-${count}`);
  }
  terminal.type(CTRL_C);
  await terminal.waitFor('[exit 143');
});

test.for([[[]], [['-T']]])(
  'with %j the ladder ends a line of builtins, and spares the shell and its jobs',
  async ([args]) => {
    const terminal = clientTerminal(await serve(), args);
    await terminal.run('pid=$$; sleep 600 & job=$!');
    const traps = [':', `trap '' INT`, `trap '' INT TERM`];
    for (const [presses, status] of [130, 143, 137].entries()) {
      terminal.type(`${traps[presses]}; echo up-$((${presses})); while :; do :; done; echo never-$((1))\r`);
      await terminal.waitFor(`up-${presses}`);
      terminal.type(CTRL_C.repeat(presses + 1));
      await terminal.waitFor(`[exit ${status}`);
      expect(await terminal.run('kill -0 $job && echo $(($$ == pid))')).toEqual(['1']);
    }
    expect(terminal.text()).not.toContain('never-1');
  },
);

test('SIGTERM ends the whole line, and not just its present command', async () => {
  const { share, terminal } = await atPrompt();
  terminal.type(`sh -c 'trap "" INT; echo up-$((1)); sleep 100'; touch never\r`);
  await terminal.waitFor('up-1');
  terminal.type(CTRL_C + CTRL_C);
  await terminal.waitFor('[exit 143');
  expect(workFile(share, 'never')).toBeUndefined();
});

test("Ctrl-Z is the shell's, and a stopped job takes no place", async () => {
  const { terminal } = await atPrompt({ serverArgs: ['--max_cmds', '1'] });
  terminal.type(`sh -c 'echo up-$((1)); read line; echo "read $line"'\r`);
  await terminal.waitFor('up-1');
  terminal.type(KEY.ctrl('z'));
  await terminal.waitFor(/Stopped.*\n\[exit 148\]/);
  expect(await terminal.run('jobs')).toEqual([expect.stringContaining('Stopped')]);
  terminal.type('fg\r');
  await terminal.waitFor(/\$ fg\nsh -c/);
  terminal.type('this\r');
  await terminal.waitFor('read this');
});

test("a job's output shows at the prompt, above what is being typed", async () => {
  const { share, terminal } = await atPrompt();
  await terminal.run('{ until [ -e go ]; do sleep 0.01; done; echo late-$((1)); } &');
  terminal.type('echo unfinished');
  writeFileSync(join(share.work, 'go'), '');
  await expect.poll(() => terminal.lines().slice(-2)).toEqual(['late-1', `${PROMPT} echo unfinished`]);
});

test('keys are predicted', async () => {
  const terminal = clientTerminal(await serve(), ['--predict', 'always']);
  await terminal.run('true');
  terminal.type('printf ready:; cat\r');
  await terminal.waitForLastLine('ready:');
  terminal.type('a');
  await terminal.waitFor('ready:a');
  terminal.type('b');
  await expect.poll(terminal.raw).toContain(';4mb');
});

test('git commit opens its editor, and direnv follows cd', async (context) => {
  needsPrograms(context, 'git', 'vim', 'direnv');
  const share = makeShare();
  writeFileSync(join(share.serverHome, '.bashrc'), 'eval "$(direnv hook bash)"; export EDITOR=vim');
  await share.startServer();
  const terminal = clientTerminal(share);
  await terminal.run('git init -q repo; echo export WHO=direnv >repo/.envrc; direnv allow repo');
  expect(await terminal.run('cd repo')).toContain('direnv: export +WHO');
  terminal.type('git -c user.name=$WHO -c user.email=a@example.org commit -q --allow-empty\r');
  await terminal.waitFor('Please enter the commit message');
  terminal.type(`ifirst`);
  await terminal.waitFor(/^first/);
  terminal.type(CTRL_C.repeat(5));
  await terminal.waitFor(':qa');
  const save = () => (terminal.text().includes(PROMPT) || terminal.type(':wq\r'), terminal.text());
  // Vim drops what is typed while it still handles a Ctrl-C.
  await expect.poll(save, { interval: 1000 }).toContain(PROMPT);
  expect(await terminal.run('git --no-pager log --format="%an %s"')).toEqual(['direnv first']);
});

test('Tab completes programs, variables, paths behind them, and what bash-completion knows', async (context) => {
  needsPrograms(context, 'git');
  const share = makeShare();
  mkdirSync(join(share.serverHome, 'my data'));
  writeFileSync(
    join(share.serverHome, '.bashrc'),
    `complete -W 'alpha beta' echo; _own() { COMPREPLY=("$2-$3"); }; complete -F _own printf`,
  );
  await share.startServer();
  const terminal = clientTerminal(share);
  await terminal.run('git init -q -b trunk; git -c user.name=a -c user.email=a@example.org commit -qm x --allow-empty');
  await terminal.run('git branch feature-one; some_function() { :; }; SOME_VALUE=1; set -euf');
  for (const [typed, completed] of [
    ['some_fu', 'some_function'],
    ['true && sha256s', 'true && sha256sum'],
    ['cat $SOME_V', 'cat $SOME_VALUE'],
    ['cat ${SOME_V', 'cat ${SOME_VALUE}'],
    ['cat $HOME/my', String.raw`cat $HOME/my\ data/`],
    ['echo be', 'echo beta'],
    ['printf a', 'printf a-printf'],
    ['X=1 git checkout fea', 'X=1 git checkout feature-one'],
    ['cmd -- git cherry-p', 'cmd -- git cherry-pick'],
  ]) {
    // A Tab that takes too long, as on a busy machine, does nothing.
    const attempt = async () => {
      terminal.type(`${KEY.ctrl('u')}${typed}\t#`);
      await terminal.waitFor(/#$/);
      return terminal.lines().at(-1).replace(/ ?#$/, '');
    };
    await expect.poll(attempt).toBe(`${PROMPT} ${completed}`);
  }
});

test("history has the prompt's lines, of earlier sessions too, and !! works", async () => {
  const { share, terminal } = await atPrompt();
  for (const line of ['echo earlier', 'sid', ' echo hidden']) await terminal.run(line);
  terminal.type(KEY.ctrl('d'));
  await terminal.exited;
  const later = clientTerminal(share);
  const listed = await later.run('history | cat');
  expect(listed.map((row) => row.replace(/^ *\d+ +/, ''))).toEqual(['echo earlier', 'sid', 'history | cat']);
  await later.run('echo one two');
  expect(await later.run('echo !$')).toEqual(['echo two', 'two']);
  expect(await later.run('cmd -- echo "a!!"')).toEqual(['a!!']);
});
