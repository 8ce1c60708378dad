import { describe, expect, test } from 'vitest';
import { KEY } from '../support/terminal.js';
import { SERVER_HOSTS, serveOn } from './support/hosts.js';
import { expectPromptEcho, untilQuiet } from './support/stalls.js';

describe.each(SERVER_HOSTS)('with the server on %s', (serverHost) => {
  test('a terminal command echoes each key without a stall', async () => {
    await untilQuiet();
    const { near } = await serveOn(serverHost);
    const terminal = near.clientInTerminal(['pexpect', '--', 'echo started; tr a-z A-Z; exit 7']);
    await terminal.waitFor('started');
    let typed = '';
    for (const key of 'the_quick_brown_fox') {
      typed += key;
      await expectPromptEcho(terminal, key, `\n${typed}`);
    }
    terminal.type(`\r${KEY.ctrl('d')}`);
    await terminal.waitFor('THE_QUICK_BROWN_FOX');
    expect(await terminal.exited).toBe(7);
  });

  test('Ctrl-C sends SIGINT, SIGTERM and SIGKILL, and the fourth needs no server', async () => {
    const { near, server } = await serveOn(serverHost);
    const stubborn = 'for s in INT TERM; do trap "echo got-$s" $s; done; echo set-$((1)); while :; do sleep 9; done';
    // With a terminal, bash leaves a loop whose program has died of SIGINT, whatever its own traps are.
    const prompts = [
      { terminal: near.clientInTerminal(['-T']), line: stubborn },
      { terminal: near.clientInTerminal(), line: `bash -c '${stubborn}'` },
    ];
    for (const { terminal, line } of prompts) {
      await terminal.waitForPrompt();
      terminal.type(`${line}\r`);
      for (const before of ['set-1', 'got-INT', 'got-TERM']) {
        await terminal.waitFor(before);
        terminal.type(KEY.ctrl('c'));
      }
      await terminal.waitFor('137');
      await terminal.waitForPrompt();

      terminal.type('echo set-$((2)); sleep 300\r');
      await terminal.waitFor('set-2');
    }

    server.child.kill('SIGSTOP');
    for (const { terminal } of prompts) {
      terminal.type(KEY.ctrl('c').repeat(4));
      await terminal.waitForPrompt();
      expect(terminal.text()).toContain('in the background');
    }
  });
});
