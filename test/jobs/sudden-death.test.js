// Moments too short to hit with a signal. Each test leaves the files as a server that died then would have.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { filesUnder } from '../support/folders.js';
import { gate, json, killServer, open, output, startJob } from '../support/jobs.js';
import { rawSession } from '../support/raw-session.js';

function changeRecord(share, id, change) {
  const { path } = filesUnder(share.serverHome).find((file) => file.path.endsWith(`/${id}.json`));
  const record = JSON.parse(readFileSync(path, 'utf8'));
  writeFileSync(path, JSON.stringify({ ...record, ...change(record) }));
}

test('a command keeps its status if its log was complete, and is lost if the log was cut short', async () => {
  const share = await serve();
  const session = await rawSession(share, 'session');
  for (const line of ['echo whole; exit 3', 'echo cut']) await session.run(line, 'prompt');
  await expect.poll(() => filesUnder(share.dir).filter(({ path }) => path.endsWith('/exit.json'))).toHaveLength(2);
  const [whole, cut] = (await json(share, 'job', 'list', '--all')).map(({ id }) => id);
  await share.launchServer(['stop', '--keep-jobs']).done;
  for (const id of [whole, cut]) rmSync(join(share.dir, '.fake-cmd/jobs', id, 'exit.json'));
  changeRecord(share, whole, ({ info }) => ({ log: 'none', info: { ...info, state: 'running', ending: null } }));
  changeRecord(share, cut, () => ({ log: 'open' }));
  writeFileSync(join(share.dir, '.fake-cmd/jobs', cut, 'output.0'), Buffer.alloc(65_536));
  await share.startServer();
  expect((await share.client(['job', 'wait', whole])).status).toBe(3);
  expect(await share.client(['job', 'wait', cut])).toMatchObject({
    status: 255,
    stderr: expect.stringContaining('ended with status 0, but the end of its output did not reach the share'),
  });
});

test('a detached job whose keeper never got its order is started by the next server', async () => {
  const share = await serve(['--max_cmds', '1']);
  await startJob(share, gate('go'));
  const id = await startJob(share, 'echo once >>ran');
  await killServer(share.server);
  changeRecord(share, id, ({ info }) => ({ info: { ...info, state: 'running', startedAt: info.submittedAt } }));
  open(share, 'go');
  await share.startServer();
  await output(share, 'job', 'wait', id);
  expect(readFileSync(join(share.work, 'ran'), 'utf8')).toBe('once\n');
});

const JUNK = {
  'random bytes': 'head -c 5000 /dev/urandom >$f',
  'an empty file': ': >$f',
  'a huge file': 'truncate -s 1T $f',
  'a link to a file': 'ln -s $precious/file $f',
  'a link to a folder': 'ln -s $precious $f',
  'a FIFO': 'mkfifo $f',
  'a folder': 'mkdir -p $f/inner',
};

test.for(Object.keys(JUNK))('with %s in place of each of its files, the next server serves', async (kind) => {
  const share = await serve();
  const shell = (script) =>
    execFileSync('sh', ['-ec', `precious=${share.work}; ${script}`], {
      cwd: join(share.dir, '.fake-cmd'),
      encoding: 'utf8',
    });
  const session = await rawSession(share, 'session');
  for (let count = 0; count < 2; count++) await session.run(`echo >>up; ${gate('never')}`, 'prompt');
  await expect.poll(() => shell('cat $precious/up 2>&1 || true')).toBe('\n\n');
  const [one, two] = (await session.request('jobs', { which: 'all' })).jobs.map(({ id }) => id);
  await killServer(share.server);
  const names = `heartbeat doorbell server.json server.lock jobs/stray jobs/${one} jobs/${two}/output.0 jobs/${two}/exit.json`;
  shell(`echo precious >$precious/file; for f in ${names}; do rm -rf $f; ${JUNK[kind]}; done`);
  const server = await share.startServer();
  const logs = await share.client(['job', 'logs', two]);
  expect(logs).toMatchObject({ stdout: '', stderr: expect.not.stringMatching(/^ +at /m) });
  const lines = ['job list --all --json', `job rm ${one} ${two}`, 'echo fine'];
  const { stdout } = await share.client([], { input: lines.join('\n') });
  expect(stdout.match(/"state": ?"lost"/g)).toHaveLength(2);
  expect(stdout).toMatch(/\]\nfine\n$/);
  await expect.poll(() => shell(`ls jobs | grep -e stray -e ${one} -e ${two} || true`)).toBe('');
  expect(shell('ls $precious; cat $precious/file')).toBe('file\nup\nprecious\n');
  expect(server.stderr()).toBe('');
});

test('a running server outlasts junk in its heartbeat and doorbell, and so do its clients', async () => {
  const share = await serve();
  const session = share.launchClient([]);
  const kinds = ['random bytes', 'an empty file', 'a huge file'];
  for (const kind of kinds) {
    execFileSync('sh', ['-ec', `for f in heartbeat doorbell; do ${JUNK[kind]}; done`], {
      cwd: join(share.dir, '.fake-cmd'),
    });
    session.child.stdin.write(`echo ${kind}\n`);
    await expect.poll(session.stdout).toContain(kind);
    expect(await output(share, '--', 'echo new')).toBe('new\n');
  }
  session.child.stdin.end();
  expect(await session.done).toMatchObject({ status: 0, stdout: `${kinds.join('\n')}\n` });
  expect(share.server.stderr()).toBe('');
});

test('a running server mends junk in its server.json', async () => {
  const share = await serve();
  for (const kind of ['random bytes', 'an empty file']) {
    execFileSync('sh', ['-ec', `f=server.json; ${JUNK[kind]}`], { cwd: join(share.dir, '.fake-cmd') });
    expect(await output(share, '--wait', '60', '--', 'echo found')).toBe('found\n');
  }
});

test('a client that cannot ring is found by the listing', async () => {
  const share = await serve();
  execFileSync('sh', ['-ec', 'rm doorbell; mkdir doorbell'], { cwd: join(share.dir, '.fake-cmd') });
  expect(await output(share, '--', 'echo found')).toBe('found\n');
});

test('a job that a killed server had not yet noted is not called unknown while its run is being admitted', async () => {
  const share = await serve();
  const session = await rawSession(share, 'session');
  const [job, window] = ['0123456789abcdef', 65_536];
  const spec = { command: { kind: 'line', line: 'cat' }, input: true };
  const run = { job, key: '0'.repeat(64), spec, lifetime: 'pipe', window };
  const attach = { job, window, shown: 0, sent: 0 };
  const sessions = join(share.dir, '.fake-cmd/sessions');
  const log = join(sessions, readdirSync(sessions)[0], 'command.0');
  const written = () => readFileSync(log).findLastIndex(Boolean);
  // As a client sends them when it reconnects, and for the server to read in one go.
  share.server.child.kill('SIGSTOP');
  const answers = [];
  for (const [method, params] of Object.entries({ run, attach })) {
    const before = written();
    answers.push(session.request(method, params));
    await expect.poll(written).toBeGreaterThan(before + JSON.stringify(params).length);
  }
  share.server.child.kill('SIGCONT');
  expect(await Promise.all(answers)).toEqual([{}, {}]);
  await expect(session.request('attach', { job: 'f'.repeat(16), window, shown: 0 })).rejects.toThrow('no job');
});
