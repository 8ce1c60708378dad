// The recipes of docs/server.md and docs/limits.md, as those pages give them, under a real systemd on cgroup v2.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { codeBlock, fromDocs } from '../support/docs.js';
import { gate, json, keeperOf, open, output, startJob, stateOf } from '../support/jobs.js';
import { KIND } from './support/hosts.js';
import { bootSystemd, USER } from './support/systemd.js';

const UNIT = codeBlock('server.md', 'systemd');
const commandTo = (purpose) => fromDocs('server.md', new RegExp(`^\\| ${purpose} +\\| \`(.*)\``, 'm'));
const IN_SCOPE = fromDocs('limits.md', /^ {4}(systemd-run .*)/m).replace('DIR', '/mnt/shared');
const SLOWLY = { interval: 1000, timeout: 120_000 };
const HOG = 'dd if=/dev/zero of=/dev/null bs=256M count=200; sleep 30';

async function startUnit(text) {
  const machine = await bootSystemd();
  const { asRoot, asUser, journal, work } = machine;
  const path = /^# ~\/(.*)/.exec(UNIT)[1];
  writeFileSync(join(work, path), text);
  // Without polkit, only root may ask for this.
  await asRoot(`${commandTo('keep it running after you log out')} ${USER}`);
  await asUser(commandTo('start it, now and at each boot'));
  const property = (name) => asUser(`systemctl --user show --value -p ${name} fake-cmd`);
  const serverNumber = (count) => expect.poll(() => journal().split(' ready ').length - 1, SLOWLY).toBe(count);
  await serverNumber(1);
  expect(journal()).toContain('enforced by cgroup v2');
  return { ...machine, property, serverNumber };
}

/** A running job that goes over its memory cap once the test opens `go`. */
async function startCappedJob(machine) {
  const job = await startJob(machine, `${gate('go').replace('0.05', '1')}; ${HOG}`, '--memory', '64m');
  const enforcement = async () => (await json(machine, 'job', 'status', job)).enforcement.join('\n');
  await expect.poll(enforcement, SLOWLY).toMatch('memory: 64 MiB, enforced by cgroup v2');
  return job;
}

async function expectCapToHold(machine, job) {
  expect(await stateOf(machine, job)).toBe('running');
  open(machine, 'go');
  const { status, stderr } = await machine.client(['job', 'attach', job]);
  expect([status, stderr]).toEqual([137, expect.stringContaining('killed: over the 64 MiB memory cap')]);
}

async function expectNoScope({ asUser }) {
  const scopes = () => asUser("systemctl --user list-units --all --no-legend 'fake-cmd*.scope' 'run-*.scope'");
  await expect.poll(scopes, SLOWLY).toBe('');
}

describe.skipIf(KIND !== 'nfs4')('systemd, which is the same whatever the share', () => {
  test('the unit restarts beside a capped job, adopts it, and stops', async () => {
    const machine = await startUnit(UNIT);
    const { asUser, property, serverNumber } = machine;
    const job = await startCappedJob(machine);
    await asUser(commandTo('restart it, and keep detached jobs'));
    await serverNumber(2);
    await expectCapToHold(machine, job);

    const next = await startJob(machine, 'sleep 1000');
    await expect.poll(() => keeperOf(next)).toBeDefined();
    await asUser(commandTo('stop it, and end all jobs'));
    await expectNoScope(machine);
    expect([await property('ActiveState'), keeperOf(next)]).toEqual(['inactive', undefined]);
    const log = await asUser(commandTo('read its log'));
    expect([log.match(/ ready /g).length, log.includes('WARNING')], log).toEqual([2, false]);
  });

  test.skipIf(process.env.BRIEF)('server_restart keeps the unit active, and the caps of old and new jobs', async () => {
    const machine = await startUnit(UNIT);
    const { asUser, property, serverNumber } = machine;
    const pid = await property('MainPID');
    await output(machine, 'server_restart', '--yes', '--max_cmds', '7');
    const job = await startCappedJob(machine);
    await output(machine, 'server_restart', '--yes');
    await serverNumber(3);
    expect([await property('MainPID'), await property('ActiveState')]).toEqual([pid, 'active']);
    expect((await output(machine, 'server_log')).match(/ 7 commands at once/g)).toHaveLength(2);
    await asUser(commandTo('restart it, and keep detached jobs'));
    await serverNumber(4);
    await output(machine, 'server_restart', '--yes');
    await expectCapToHold(machine, job);
    await asUser(commandTo('stop it, and end all jobs'));
    await expectNoScope(machine);
    expect([await property('ActiveState'), await property('Result')]).toEqual(['inactive', 'success']);
    expect(machine.journal()).not.toContain('WARNING');
  });

  test.skipIf(process.env.BRIEF)("a job's cap holds through a crash, and through a stop and a start", async () => {
    const machine = await startUnit(UNIT);
    const { asUser, property, serverNumber } = machine;
    const job = await startCappedJob(machine);
    await asUser(`kill -KILL ${await property('MainPID')}`);
    await serverNumber(2);
    await asUser(commandTo('stop it, and keep detached jobs'));
    expect(await property('Result')).toBe('success');
    await asUser(commandTo('start it, now and at each boot'));
    await serverNumber(3);
    await expectCapToHold(machine, job);
  });

  test.skipIf(process.env.BRIEF)("the queue outlasts a shutdown of the user's systemd", async () => {
    const machine = await startUnit(UNIT.replace('/mnt/shared', '/mnt/shared --max-cmds 1'));
    await startCappedJob(machine);
    const queued = await startJob(machine, 'echo my turn');
    await machine.asRoot(`systemctl restart user@${machine.uid}`);
    await machine.serverNumber(2);
    expect(await output(machine, 'job', 'attach', queued)).toBe('my turn\n');
  });

  test.skipIf(process.env.BRIEF)('a service with Delegate=yes and no scope is warned of status 219', async () => {
    const machine = await startUnit(UNIT.replace(/^ExecStart=.*\n.*%n/m, 'Delegate=yes\nExecStart=/usr/bin/env'));
    await startCappedJob(machine);
    await machine.asUser(`${commandTo('restart it, and keep detached jobs')} || true`);
    await expect.poll(machine.journal, SLOWLY).toContain('status=219/CGROUP');
    expect(machine.journal()).toContain("systemd can't restart fake-cmd.service while");
  });

  test.skipIf(process.env.BRIEF)(
    'a server in a scope caps a job, and a daemon in the next scope adopts it',
    async () => {
      const machine = await bootSystemd();
      await machine.asRoot(`${commandTo('keep it running after you log out')} ${USER}`);
      const first = machine.login(`exec ${IN_SCOPE}`);
      await expect.poll(() => first.stdout() + first.stderr(), SLOWLY).toMatch(/ ready /);
      const job = await startCappedJob(machine);
      await machine.asUser('fake-cmd-server /mnt/shared stop --keep-jobs');
      expect((await first.done).status).toBe(0);

      expect(await machine.asUser(`${IN_SCOPE} --daemon`)).toContain('enforced by cgroup v2');
      await expectCapToHold(machine, job);
      await machine.asUser(commandTo('stop it, and end all jobs'));
      await expectNoScope(machine);
    },
  );
});
