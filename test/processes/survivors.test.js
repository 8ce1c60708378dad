// What asks to outlive its command goes on as a job.
import { describe, expect, test } from 'vitest';
import { hog, markedSleep } from '../sandbox/sandboxes.js';
import { gate, json, keeperOf, killServer, open, output, startJob, stateOf } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needs, needsPrograms, skipFor } from '../support/needs.js';
import { containerLack, serveAsUser } from '../support/ordinary-user.js';
import { HAS_BUBBLEWRAP, NO_BUBBLEWRAP } from '../support/users.js';

/** The job that the client's one line names. */
function jobIn({ stderr }) {
  expect(stderr).toMatch(/^fake-cmd-client: what it left running goes on as job \w{8}\b.*\n$/);
  return /as job (\w+)/.exec(stderr)[1];
}

describe('as an ordinary user', () => {
  if (!needs(containerLack())) return;
  const share = forSuite(serveAsUser);
  const run = (line, ...options) => share.client([...options, '--', line]);
  const runningJobs = async (on) => (await json(on, 'job', 'list')).filter(({ state }) => state === 'running');

  test.for(['private', 'host'])(
    "later output goes to the job's log, and earlier to the client (--pid %s)",
    async (pid) => {
      const result = await run(
        `nohup sh -c '${gate(pid)}; echo later; echo wrong >&2' & seq 20000; exit 3`,
        '--pid',
        pid,
      );
      expect([result.status, result.stdout.split('\n').length]).toEqual([3, 20001]);
      expect(result.stderr).toContain('until the server stops');
      const job = jobIn(result);
      expect(await runningJobs(share)).toMatchObject([{ id: expect.stringContaining(job), background: true }]);
      open(share, pid);
      expect(await share.client(['job', 'logs', '-f', job])).toMatchObject({
        stdout: 'later\n',
        stderr: expect.stringContaining('wrong\n'),
      });
      await output(share, 'job', 'wait', job);
      expect(await json(share, 'job', 'status', job)).toMatchObject({
        exitCode: null,
        message: expect.stringContaining('not known'),
      });
    },
  );

  test.for([
    'setsid SLEEP',
    'SLEEP & command disown',
    'SLEEP & eval "disown $!"',
    `env A=1 bash -ec 'SLEEP & \\disown'`,
    'cd / && nohup SLEEP >/dev/null 2>&1 &',
    '(nohup sleep 0.1; nohup SLEEP) &',
    'nohup SLEEP 2>&1 | cat &',
    'exec > >(cat); nohup SLEEP &',
    `nohup ${process.execPath} -e 'require("child_process").execSync("SLEEP")' &`,
  ])('%s goes on until job stop', async (line) => {
    const { sleep, count } = markedSleep();
    const job = jobIn(await run(line.replace('SLEEP', sleep)));
    await expect.poll(count).toBe(1);
    expect(await json(share, 'job', 'stop', job)).toMatchObject([{ status: 143 }]);
    expect(count()).toBe(0);
  });

  test('a plain background process beside a survivor is ended', async () => {
    const [plain, kept] = [markedSleep(), markedSleep()];
    const { stderr } = await run(`${plain.sleep} & nohup ${kept.sleep} &`);
    expect([plain.count(), kept.count()]).toEqual([0, 1]);
    await output(share, 'job', 'stop', /as job (\w+)/.exec(stderr)[1]);
  });

  test("a login shell's job outlives it, and its terminal's later output is logged", async () => {
    const terminal = share.terminal(['shell']);
    terminal.type(`(${gate('logged-out')}; echo "lat""er") & disown; exit\r`);
    expect(await terminal.exited).toBe(0);
    open(share, 'logged-out');
    expect(await output(share, 'job', 'logs', '-f', /as job (\w+)/.exec(terminal.text())[1])).toBe('later\r\n');
  });

  test('a tmux session is there for the next command', async (context) => {
    needsPrograms(context, 'tmux');
    const job = jobIn(await run('tmux -S ./socket new -d -s kept sleep 100'));
    expect((await run('tmux -S ./socket ls; tmux -S ./socket kill-server')).stdout).toContain('kept: 1 windows');
    await output(share, 'job', 'wait', job);
  });

  test("git's background gc finishes, and leaves no lock", async (context) => {
    needsPrograms(context, 'git');
    const commit = 'git -c user.name=a -c user.email=a@example.invalid commit -q --allow-empty -m a';
    // The wrapper holds the gc up at a step that comes after it has detached.
    await run(`git init -q repo && cd repo && for n in 1 2; do ${commit} && git repack -q; done
      mkdir ../core && ln -s "$(git --exec-path)"/* ../core && rm -f ../core/git
      printf '#!/bin/sh\\n[ "$1" != repack ] || until [ -e ../go-gc ]; do sleep 0.05; done\\nexec %s "$@"\\n' "$(command -v git)" >../core/git
      chmod +x ../core/git`);
    const job = jobIn(await run('cd repo; git --exec-path="$PWD/../core" -c gc.autoPackLimit=1 gc --auto --quiet'));
    open(share, 'go-gc');
    await output(share, 'job', 'wait', job);
    expect((await run('cd repo; ls .git | grep gc; ls .git/objects/pack/*.pack | wc -l')).stdout).toBe('1\n');
  });

  test.for(['private', 'host'])("the command's caps hold for the job (--pid %s)", async (pid) => {
    const line = `setsid sh -c '${gate(`hog-${pid}`)}; exec "$@"' sh ${hog(400)} &`;
    const job = jobIn(await run(line, '--memory', '200m', '--pid', pid));
    open(share, `hog-${pid}`);
    expect((await share.client(['job', 'wait', job])).status).toBe(137);
    expect(await json(share, 'job', 'status', job)).toMatchObject({ reason: 'memory-cap' });
  });

  test('so does its timeout', async () => {
    const { sleep, count } = markedSleep();
    const job = jobIn(await run(`nohup ${sleep} &`, '--timeout', '4'));
    expect([(await share.client(['job', 'wait', job])).status, count()]).toEqual([124, 0]);
  });

  test('it outlives a client that hangs up, but not job stop of its command', async () => {
    const { sleep, count } = markedSleep();
    const client = share.launchClient(['--', `nohup ${sleep} & ${sleep}`]);
    await expect.poll(count).toBe(2);
    client.child.kill('SIGHUP');
    await expect.poll(() => runningJobs(share)).toHaveLength(1);
    expect(count()).toBe(1);
    await output(share, 'job', 'stop', (await runningJobs(share))[0].id);

    const job = await startJob(share, `setsid ${sleep} & ${sleep}`);
    await expect.poll(count).toBe(2);
    await output(share, 'job', 'stop', job);
    expect([count(), await runningJobs(share)]).toEqual([0, []]);
  });

  test('under strict it ends with the command', async (context) => {
    skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
    const { sleep, count } = markedSleep();
    const { status } = await run(`nohup ${sleep} & setsid -f ${sleep}`, '--profile', 'strict');
    expect([status, count(), await runningJobs(share)]).toEqual([0, 0, []]);
  });

  test.for(['SIGTERM', 'SIGKILL'])('it ends with a server that gets %s', async (signal) => {
    const own = await serveAsUser();
    const { sleep, count } = markedSleep();
    const jobs = [];
    for (const pid of ['private', 'host']) jobs.push(jobIn(await own.client(['--pid', pid, '--', `setsid ${sleep}`])));
    await expect.poll(count).toBe(2);
    own.server.child.kill(signal);
    await own.server.done;
    await expect.poll(count).toBe(0);
    await own.startServer();
    for (const job of jobs) await expect.poll(() => stateOf(own, job)).toBe(signal === 'SIGKILL' ? 'lost' : 'failed');
  });

  test('a detached job ends, and its survivors are adopted by a server that missed that', async () => {
    const own = await serveAsUser();
    const job = await startJob(own, `echo first; ${gate('one')}; setsid sh -c '${gate('two')}; echo second' & exit 5`);
    await expect.poll(() => output(own, 'job', 'logs', job)).toBe('first\n');
    await killServer(own.server);
    open(own, 'one');
    await expect.poll(() => stateOf(own, job)).toBe('failed');
    await own.startServer();
    await expect.poll(() => runningJobs(own)).toMatchObject([{ id: expect.not.stringContaining(job) }]);
    const [{ id }] = await runningJobs(own);
    open(own, 'two');
    expect(await output(own, 'job', 'logs', '-f', id)).toBe('second\n');
    expect(await json(own, 'job', 'status', job)).toMatchObject({ status: 5 });
    await expect.poll(() => keeperOf(job)).toBeUndefined();
  });
});
