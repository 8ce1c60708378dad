// Which processes a command sees, and what its own are called.
import { readlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CONTAINER_DRIVERS, hog, markedSleep } from '../sandbox/sandboxes.js';
import { output } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needs } from '../support/needs.js';
import { containerLack, serveAsUser } from '../support/ordinary-user.js';
import { KEY } from '../support/terminal.js';
import { refused } from '../support/users.js';

const WHICH = `[ "$(readlink /proc/self/ns/pid)" = '${readlinkSync('/proc/self/ns/pid')}' ] && echo host || echo private`;
const profiles = { hidden: { pid: 'private' }, shared: { pid: 'host' }, offline: { network: 'none' } };

describe.for(CONTAINER_DRIVERS)('with $driver, as an ordinary user', ({ driver, missing }) => {
  if (!needs(missing ? `${driver} is not installed, or does not work here` : containerLack())) return;
  const share = forSuite(() => serveAsUser({ config: { driver, profiles } }));
  const run = (line, ...options) => share.client([...options, '--', line]);

  test("the prompt and the login shell see the machine's processes, and all else only its own", async () => {
    const terminal = share.terminal();
    expect(await terminal.run(WHICH)).toEqual(['host']);
    expect(await terminal.run(`pexpect -- kill -0 ${share.server.child.pid} && echo seen`)).toEqual(['seen']);
    for (const option of ['--pid private', '--profile hidden', '--profile offline'])
      expect(await terminal.run(`cmd ${option} -- ${WHICH}`), option).toEqual(['private']);
    const [job] = await terminal.run(`job start -- ${WHICH}`);
    expect(await output(share, 'job', 'logs', '-f', job)).toBe('host\n');
    expect((await share.client(['shell'], { input: WHICH })).stdout).toBe('host\n');
    expect((await share.client([], { input: WHICH })).stdout).toBe('private\n');
    expect((await run(WHICH)).stdout).toBe('private\n');
  });

  test('--pid and a profile choose otherwise, and a confining profile is never widened', async () => {
    expect((await run(WHICH, '--pid', 'host')).stdout).toBe('host\n');
    expect((await run(WHICH, '--profile', 'shared')).stdout).toBe('host\n');
    expect((await run(WHICH, '--profile', 'shared', '--pid', 'private')).stdout).toBe('private\n');
    for (const profile of ['hidden', 'offline', 'strict'])
      expect(await run(WHICH, '--profile', profile, '--pid', 'host')).toMatchObject(refused('--pid host is more than'));
    expect(await run(WHICH, '--profile', 'host', '--pid', 'private')).toMatchObject(refused('PID namespace'));
  });

  test("the server's keys stay hidden, also by way of its own process", async () => {
    const line = `cat ~/.local/state/fake-cmd/servers/*/* /proc/${share.server.child.pid}/root/$HOME/.local/state/fake-cmd/servers/*/*`;
    expect(await run(line, '--pid', 'host')).toMatchObject({ status: 1, stdout: '' });
  });

  test('the ladder at the prompt ends a command and the daemon that it started', async () => {
    const { sleep, count } = markedSleep();
    const terminal = share.terminal();
    await terminal.waitForPrompt();
    terminal.type(
      `sh -c 'trap "echo got INT" INT; trap "echo got TERM" TERM; env -i setsid -f ${sleep}; while :; do sleep 0.1; done'\r`,
    );
    await expect.poll(count).toBe(1);
    for (const signal of ['INT', 'TERM']) {
      terminal.type(KEY.ctrl('c'));
      await terminal.waitFor(new RegExp(`^got ${signal}`, 'm'));
    }
    terminal.type(KEY.ctrl('c'));
    await terminal.waitFor('[exit 137');
    expect(count()).toBe(0);
  });

  test('caps and timeouts hold without a PID namespace', async () => {
    const { sleep, count } = markedSleep();
    expect((await run(`setsid -f ${hog(400)}; ${sleep}`, '--pid', 'host', '--memory', '200m')).status).toBe(137);
    expect((await run(`setsid -f ${sleep}; ${sleep}`, '--pid', 'host', '--timeout', '1')).status).toBe(124);
    expect(count()).toBe(0);
  });

  test('each command has a $$ of its own, and no process of its container has a capability', async () => {
    const { stdout } = await share.client([], { input: 'echo $$\n'.repeat(20) });
    expect(new Set(stdout.trimEnd().split('\n')).size).toBe(20);
    const capabilities = await run('grep -h ^Cap /proc/1/status /proc/self/status | cut -f2 | sort -u');
    expect(capabilities.stdout).toBe('0000000000000000\n');
  });
});

describe('a default profile with `pid: private`', () => {
  if (!needs(containerLack())) return;

  test('holds for every profile', async () => {
    const share = await serveAsUser({ config: { profile: 'hidden', profiles } });
    expect(await share.terminal().run(`cmd --profile standard -- ${WHICH}`)).toEqual(['private']);
    for (const options of [
      ['--profile', 'host'],
      ['--profile', 'shared'],
      ['--profile', 'standard', '--pid', 'host'],
    ])
      expect(await share.client([...options, '--', 'true'])).toMatchObject({ status: 125 });
  });
});
