import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { filesUnder } from '../support/folders.js';
import { gate, json, killServer, open, output, startJob, stateOf } from '../support/jobs.js';
import { needs } from '../support/needs.js';
import { HAS_SMALL_DISK, NO_SMALL_DISK, makeShareWithSmallDisk } from '../support/state-disk.js';

const FAULTS = {
  full: { cause: (share) => share.fill(), words: /the server's own disk \(on .+\) is full/ },
  'read-only': { cause: (share) => share.makeReadOnly(), words: /the server's own disk \(on .+\) can't be written/ },
};
const ONE_AT_ONCE = ['--max_cmds', '1'];

const mark = (share, name) => `echo ${name} >>${share.work}/ran`;
const ran = (share) => readFileSync(join(share.work, 'ran'), 'utf8');

/** With one place, whatever was still queued has run by the time that this job has. */
async function runLast(share) {
  await output(share, 'job', 'wait', await startJob(share, mark(share, 'last')));
}

function writeWorkflow(share, name, jobs) {
  writeFileSync(join(share.clientHome, name), JSON.stringify({ jobs }));
  return name;
}

describe("the server's state disk", () => {
  if (!needs(HAS_SMALL_DISK ? undefined : NO_SMALL_DISK)) return;

  test.for(Object.keys(FAULTS))('%s: no job that was refused, cancelled or failed runs later', async (fault) => {
    const { cause, words } = FAULTS[fault];
    const share = await makeShareWithSmallDisk();
    const server = await share.startServer([...ONE_AT_ONCE, '--drop']);
    const refusal = { status: 125, stdout: '', stderr: expect.stringMatching(words) };
    const start = (name, ...options) => share.client(['job', 'start', ...options, '--', mark(share, name)]);
    const blocker = await startJob(share, gate('go'));
    const [cancelled, failed] = [
      await startJob(share, mark(share, 'cancelled')),
      await startJob(share, mark(share, 'failed')),
    ];
    const removed = await startJob(share, mark(share, 'removed'));
    const scheduled = await startJob(share, mark(share, 'scheduled'), '--at', '+1h');

    const repair = cause(share);
    expect(await start('queued')).toMatchObject(refusal);
    expect(await start('later', '--at', '+1s')).toMatchObject(refusal);
    expect(await json(share, 'job', 'stop', cancelled, scheduled, removed)).toMatchObject(
      Array.from({ length: 3 }, () => ({ status: 130 })),
    );
    expect((await share.client(['job', 'rm', removed])).status).toBe(fault === 'full' ? 0 : 125);
    // The removal has made room.
    if (fault === 'full') share.fill();
    writeFileSync(join(share.dir, 'drop/dropped.sh'), mark(share, 'dropped'));
    await expect.poll(() => existsSync(join(share.dir, 'drop/dropped.exit'))).toBe(true);
    expect(readFileSync(join(share.dir, 'drop/dropped.err'), 'utf8')).toMatch(words);
    open(share, 'go');
    await output(share, 'job', 'wait', blocker);
    expect(await share.client(['job', 'wait', failed])).toMatchObject(refusal);
    expect(await start('at-once')).toMatchObject(refusal);
    await output(share, '--', mark(share, 'foreground'));

    await killServer(server);
    repair();
    await share.startServer([...ONE_AT_ONCE, '--drop']);
    await runLast(share);
    expect(ran(share)).toBe('foreground\nlast\n');
    expect(await Promise.all([cancelled, scheduled, failed].map((job) => stateOf(share, job)))).toEqual([
      'cancelled',
      'cancelled',
      'failed',
    ]);
  });

  test('a refused job does not run when there is room again, and the audit log is whole', async () => {
    const share = await makeShareWithSmallDisk();
    await share.startServer(ONE_AT_ONCE);
    await startJob(share, gate('go'));
    const repair = share.fill();
    const long = `${mark(share, 'refused')} # ${'x'.repeat(4000)}`;
    expect((await share.client(['job', 'start', '--', long])).status).toBe(125);
    repair();
    open(share, 'go');
    await runLast(share);
    expect(ran(share)).toBe('last\n');
    const commands = async () =>
      (await share.launchServer(['audit', '--json']).done).stdout
        .trimEnd()
        .split('\n')
        .flatMap((line) => JSON.parse(line).command ?? []);
    await expect.poll(commands).toEqual([gate('go'), long, mark(share, 'last')]);
  });

  test.for(Object.keys(FAULTS))('%s: a workflow that failed or was stopped stays so', async (fault) => {
    const { cause, words } = FAULTS[fault];
    const share = await makeShareWithSmallDisk();
    const server = await share.startServer();
    const jobs = (name) => ({
      first: { command: `cd ${share.work}; ${gate('go')}` },
      second: { command: mark(share, name), requires: ['first'] },
    });
    const begin = async (name) =>
      (await json(share, 'workflow', 'run', '--detach', writeWorkflow(share, `${name}.yaml`, jobs(name)))).id;
    const [failing, stopped] = [await begin('failing'), await begin('stopped')];
    const standing = async (id) => JSON.parse((await share.client(['workflow', 'status', id, '--json'])).stdout);
    for (const id of [failing, stopped])
      await expect.poll(async () => (await standing(id)).jobs[0].state).toBe('running');
    await expect.poll(() => server.stdout().match(/ started +job /g)?.length).toBe(2);

    const repair = cause(share);
    expect(await share.client(['workflow', 'run', writeWorkflow(share, 'new.yaml', jobs('new'))])).toMatchObject({
      status: 125,
      stderr: expect.stringMatching(words),
    });
    await output(share, 'workflow', 'stop', stopped);
    open(share, 'go');
    await expect.poll(async () => (await standing(failing)).state).toBe('failed');
    await expect.poll(async () => (await standing(stopped)).state).toBe('stopped');
    const before = [await standing(failing), await standing(stopped)];
    expect(before[0].jobs[1].message).toMatch(words);

    await killServer(server);
    const stillFaulty = await share.startServer();
    expect([await standing(failing), await standing(stopped)]).toEqual(before);
    await killServer(stillFaulty);
    repair();
    await share.startServer(ONE_AT_ONCE);
    await runLast(share);
    expect([await standing(failing), await standing(stopped)]).toEqual(before);
    expect(await json(share, 'workflow', 'list')).toHaveLength(2);
    expect(ran(share)).toBe('last\n');
    await expect.poll(() => existsSync(join(share.dir, '.fake-cmd/unsaved-events'))).toBe(false);
  });

  test('an upload that fits only in part is refused, and gives its room back', async () => {
    const share = await makeShareWithSmallDisk();
    await share.startServer();
    mkdirSync(join(share.clientHome, 'data'));
    writeFileSync(join(share.clientHome, 'data/big'), Buffer.alloc(100_000, 1));
    const file = writeWorkflow(share, 'w.yaml', { only: { command: 'wc -c data/big', uploads: { files: ['data'] } } });
    share.fill(40_000);
    expect(await share.client(['workflow', 'run', file])).toMatchObject({
      status: 125,
      stderr: expect.stringMatching(FAULTS.full.words),
    });
    await expect.poll(() => filesUnder(share.state).filter(({ path }) => path.includes('/workflows/'))).toEqual([]);
  });
});
