import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { output, startJob } from '../support/jobs.js';
import { KEY } from '../support/terminal.js';
import { COUNT, cutOff, hurry, onlyOn, outcome, wholeCount } from './support/faults.js';
import { expectServedBy, makeHosts } from './support/hosts.js';

const OUTAGE_MS = 60_000;

/** A pipe, a detached job, a watch and a command at the prompt, all in mid-stream. Only host a will be cut off. */
async function streams({ serverHost, clientHost, says, statuses }) {
  const { [serverHost]: far, [clientHost]: near } = makeHosts();
  const server = await far.startServer();
  const pipe = near.launchClient(['--', COUNT], { input: '' });
  const terminal = near.shellInTerminal('was=$(stty -g); "$@"; s=$?; [ $was = $(stty -g) ] && echo restored; exit $s');
  const job = await startJob(near, COUNT);
  writeFileSync(join(near.home, 'edited'), 'before');
  const watch = near.launchClient(['put', '--watch', 'edited', 'copy']);
  await expect.poll(watch.stderr).toContain('up to date');
  await terminal.waitForPrompt();
  terminal.type('echo set-$((1)); sleep 300\r');
  await terminal.waitFor('set-1');
  await expect.poll(pipe.stdout).toMatch('1\n2\n');
  return {
    async during() {
      // At once, so that a write is among the calls that get stuck.
      terminal.type(KEY.ctrl('c'));
      writeFileSync(join(near.home, 'edited'), 'during');
      hurry(far);
      await terminal.waitFor(says);
      await expect.poll(pipe.stderr).toMatch(says);
      terminal.type(KEY.ctrl('c').repeat(3));
      await terminal.waitFor('in the background');
      await terminal.waitFor(/\[fake_cmd share\]\$(\n.*waiting.*)?$/);
      terminal.type('exit 3\r');
      await expect.poll(terminal.text, { timeout: 20_000 }).toMatch(/restored$/);
      expect.soft(statuses).toContain(await terminal.exited);
      expect(terminal.screen.modes.bracketedPasteMode).toBe(false);
    },
    async after() {
      expect(outcome(await pipe.done), pipe.stderr() + server.stdout()).toEqual(wholeCount());
      expect(outcome(await near.client(['job', 'logs', '-f', job]))).toEqual(wholeCount());
      await output(near, 'job', 'wait', job);
      await expect.poll(() => readFileSync(join(far.home, 'copy'), 'utf8')).toBe('during');
      await expectServedBy(far, near);
    },
  };
}

/** The real ssh, whose proxy is on the host that will be cut off. ssh gives up after 15 s without an answer. */
async function overSsh() {
  const { a: near, b: far } = makeHosts();
  await far.startServer();
  await output(near, 'ssh-config', 'gpu', '--install');
  const flags = '-F .ssh/config -S none -o ServerAliveInterval=5';
  const done = near.shell(`ssh -n ${flags} gpu 'touch started; ${COUNT}'`);
  await expect.poll(() => existsSync(join(far.home, 'started'))).toBe(true);
  return {
    during: () => hurry(far),
    async after() {
      const result = await done;
      expect(outcome(result), result.stderr).toEqual(wholeCount());
      expect(result.stderr).toContain('waiting for the shared folder');
    },
  };
}

/** A server on host a that is replaced from host b, while a command for it lies on the share. */
async function replacement() {
  const { a, b } = makeHosts();
  const ran = join(a.home, 'ran');
  const old = await a.startServer();
  const session = b.launchClient([]);
  const send = (word) => session.child.stdin.write(`echo ${word} | tee -a ${ran}\n`);
  send('before');
  await expect.poll(session.stdout).toBe('before\n');
  return {
    async during() {
      send('during');
      await b.startServer();
      await expect.poll(session.stdout).toBe('before\nduring\n');
    },
    async after() {
      expect(await old.done).toMatchObject({ status: 1, stderr: expect.stringMatching(/host-b.* has taken .* over/) });
      send('after');
      session.child.stdin.end();
      expect(await session.done).toMatchObject({ status: 0, stdout: 'before\nduring\nafter\n' });
      expect(readFileSync(ran, 'utf8')).toBe('before\nduring\nafter\n');
      await expectServedBy(b, b);
    },
  };
}

// A cut takes a minute, so four folders meet the same one.
test('a minute without the share costs a server or a client nothing, and a replaced server stops', async ({ skip }) => {
  onlyOn('nfs4', skip);
  const cases = [
    await replacement(),
    await overSsh(),
    await streams({ serverHost: 'a', clientHost: 'b', says: 'waiting for the server', statuses: [3] }),
    // With a thread stuck in a hard mount, it ends by SIGHUP.
    await streams({ serverHost: 'b', clientHost: 'a', says: 'waiting for the shared folder', statuses: [3, 129] }),
  ];
  expect.hasAssertions();
  const reconnect = cutOff('a');
  await Promise.all([sleep(OUTAGE_MS), ...cases.map(({ during }) => during())]);
  reconnect();
  for (const { after } of cases) await after();
});
