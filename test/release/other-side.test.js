// The release's client works with today's server, and today's client with the release's server.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { makeShare } from '../support/commands.js';
import { gate, json, open, output, startJob } from '../support/jobs.js';
import { forSuite } from '../support/lifetime.js';
import { needs, skipFor } from '../support/needs.js';
import { buildRelease, FIRST_RELEASE, RELEASES, releaseLack, runProgram, TODAY } from '../support/release.js';
import { KEY, openTerminal } from '../support/terminal.js';
import { describeTree, makeAwkwardTree } from '../support/trees.js';
import { HAS_BUBBLEWRAP } from '../support/users.js';

describe.for(RELEASES)('with $version', (released) => {
  if (!needs(releaseLack(released))) return;
  const release = forSuite(() => buildRelease(released));

  test('as the server, keys are predicted', async () => {
    const share = makeShare({ server: release.server });
    await share.startServer();
    const args = [share.dir, '--predict', 'always', '-t', '--', 'printf ready:; cat'];
    const terminal = openTerminal(TODAY.client, args, { env: share.clientEnv });
    await terminal.waitFor('ready:');
    terminal.type('a');
    await terminal.waitFor('ready:a');
    terminal.type('b');
    await expect.poll(terminal.raw).toContain(';4mb');
  });

  test('as the client, it works on the same copy of a synchronised folder', async () => {
    const share = makeShare({ client: release.client });
    mkdirSync(join(share.base, '.stfolder'));
    await share.startServer();
    // For longer than a client waits for a heartbeat.
    expect(await share.client(['--', 'sleep 4; echo hi'])).toMatchObject({ status: 0, stdout: 'hi\n', stderr: '' });
    expect(await output(share, 'job', 'logs', '-f', await startJob(share, 'echo kept'))).toBe('kept\n');
  });

  test('as the client, a job on a named network is started, listed and followed', async (context) => {
    skipFor(context, HAS_BUBBLEWRAP ? undefined : 'a named network needs a working bubblewrap');
    const share = makeShare({ client: release.client });
    writeFileSync(
      join(share.base, 'config.yaml'),
      '{ networks: [backend], profiles: { inner: { network: backend } } }',
    );
    await share.startServer(['--config', join(share.base, 'config.yaml')]);
    const job = await startJob(share, `${gate('go')}; echo ended`, '--profile', 'inner');
    await expect.poll(() => output(share, 'job', 'status', job)).toContain('only the network backend');
    expect(await json(share, 'job', 'list')).toMatchObject([{ id: job, state: 'running' }]);
    open(share, 'go');
    expect(await output(share, 'job', 'attach', job)).toBe('ended\n');
  });

  describe.for(['client', 'server'])('as the %s', (oldSide) => {
    const versionOf = (side) => (side === oldSide ? release : TODAY);
    const share = forSuite(async () => {
      const made = makeShare({ client: versionOf('client').client, server: versionOf('server').server });
      await made.startServer(['--allow-forward']);
      return made;
    });

    test('the two sides differ in version', async () => {
      const [client, server] = [await json(share, 'ls-client-version'), await json(share, 'ls-server-version')];
      expect({ client, server }[oldSide].version).toBe(released.version);
      expect(client).not.toEqual(server);
    });

    test('bytes and statuses are exact', async () => {
      const input = randomBytes(3_000_000);
      const { status, bytes, stderr } = await share.client(['--', 'cat; echo wrong >&2; exit 9'], { input });
      expect([status, bytes.equals(input), stderr]).toEqual([9, true, 'wrong\n']);
      expect(await output(share, '--', 'printf', '[%s]', 'a b', '$x', 'é')).toBe('[a b][$x][é]');
      expect(await output(share, '--rsh', 'host', 'echo', 'a', 'b')).toBe('a b\n');
      expect((await share.client(['--', 'kill -TERM $$'])).status).toBe(143);
      expect((await share.client(['--timeout', '1', '--', 'sleep', '100'])).status).toBe(124);
      expect((await share.client(['--profile', 'absent', '--', 'true'])).status).toBe(125);
      expect(await output(share, '--', 'sleep 100 & echo left')).toBe('left\n');
    });

    test('a script keeps its folder and exported variables, and no others', async () => {
      const input = 'cd /usr\nexport A=1\nB=2\ncd /; true\necho $PWD $A "[$B]"\n';
      expect(await share.client([], { input })).toMatchObject({ status: 0, stdout: '/usr 1 []\n' });
    });

    test.runIf(released !== FIRST_RELEASE)('--keep-state keeps variables and functions', async () => {
      const input = 'B=2\ncd /usr; f() { echo "$1 $PWD"; }\nf $B\n';
      expect(await share.client(['--keep-state'], { input })).toMatchObject({ status: 0, stdout: '2 /usr\n' });
    });

    test('the prompt runs lines, a terminal and Ctrl-C', async () => {
      const terminal = openTerminal(versionOf('client').client, [share.dir], { env: share.clientEnv });
      await terminal.run('export A=kept');
      expect(await terminal.run('echo $A; exit 3')).toEqual(['kept', '[exit 3]']);
      expect(await terminal.run('pexpect -- stty size')).toEqual(['24 80']);
      terminal.type(`echo wait''ing; sleep 100\r`);
      await terminal.waitFor('waiting');
      terminal.type(KEY.ctrl('c'));
      await terminal.waitFor('[exit 130, SIGINT]');
      expect(await terminal.run('cd /usr')).toEqual([]);
      expect(await terminal.run('pwd')).toEqual(['/usr']);
    });

    test('jobs start, are listed and followed, and stop', async () => {
      const job = await startJob(share, `echo a; ${gate('go')}; echo b; exit 5`, '--name', 'train');
      const other = await startJob(share, `echo up; ${gate('never')}`);
      const follower = share.launchClient(['job', 'logs', '-f', 'train']);
      await expect.poll(follower.stdout).toBe('a\n');
      expect(await json(share, 'job', 'list')).toContainEqual(expect.objectContaining({ id: job, state: 'running' }));
      open(share, 'go');
      expect((await follower.done).stdout).toBe('a\nb\n');
      expect((await share.client(['job', 'wait', job])).status).toBe(5);
      await expect.poll(() => output(share, 'job', 'logs', other)).toBe('up\n');
      expect(await json(share, 'job', 'stop', other)).toMatchObject([{ status: 143 }]);
      expect(await json(share, 'job', 'rm', job, other)).toHaveLength(2);
    });

    test('a tree goes there and back', async () => {
      const tree = describeTree(makeAwkwardTree(join(share.clientHome, 'tree')));
      await output(share, 'put', 'tree', 'there');
      await output(share, 'get', 'there', 'back');
      expect(describeTree(join(share.work, 'there'))).toEqual(tree);
      expect(describeTree(join(share.clientHome, 'back'))).toEqual(tree);
    });

    test.runIf(oldSide === 'server')('a tree is updated', async () => {
      const tree = makeAwkwardTree(join(share.clientHome, 'edited'));
      await output(share, 'put', 'edited', '.');
      writeFileSync(join(tree, 'new'), '');
      writeFileSync(join(share.work, 'edited/extra'), '');
      expect(await json(share, 'put', '--update', '--delete', 'edited', '.')).toMatchObject({ files: 1, deleted: 1 });
      expect(describeTree(join(share.work, 'edited'))).toEqual(describeTree(tree));
    });

    test('a workflow runs with its uploads', async () => {
      writeFileSync(join(share.clientHome, 'data.txt'), 'uploaded\n');
      writeFileSync(
        join(share.clientHome, 'flow.yaml'),
        'jobs:\n  a: { command: "true" }\n  b: { command: cat data.txt, uploads: { files: [data.txt] }, requires: [a] }\n',
      );
      const { state, jobs } = await json(share, 'workflow', 'run', 'flow.yaml');
      expect([state, await output(share, 'job', 'logs', jobs[1].job)]).toEqual(['completed', 'uploaded\n']);
    });

    test.runIf(oldSide === 'server' && released === FIRST_RELEASE)(
      'a limit that the server does not know is refused by name',
      async () => {
        const tooOld = (name) => ({ stdout: '', stderr: expect.stringMatching(`${name}[^]*Update the server`) });
        expect(await share.client(['--shm-size', '1g', '--', 'echo ran'])).toMatchObject(tooOld('--shm-size'));
        writeFileSync(join(share.clientHome, 'shm.yaml'), 'jobs: { a: { command: x, resources: { shm_size: 64 } } }');
        expect(await share.client(['workflow', 'run', 'shm.yaml'])).toMatchObject(tooOld('shm_size'));
      },
    );

    test.runIf(oldSide === 'server' && released === FIRST_RELEASE)(
      'a named network is refused by name, never taken for the loopback',
      async () => {
        const tooOld = (before) => ({
          stdout: '',
          stderr: expect.stringMatching(`${before}the named network backend[^]*Update`),
        });
        expect(await share.client(['--network', 'backend', '--', 'echo ran'])).toMatchObject(tooOld(''));
        expect(await share.client(['forward', '--network', 'backend', '0:8888'])).toMatchObject(tooOld(''));
        writeFileSync(join(share.clientHome, 'net.yaml'), 'jobs: { a: { command: x, network: backend } }');
        expect(await share.client(['workflow', 'run', 'net.yaml'])).toMatchObject(tooOld(':1: jobs.a.network: '));
      },
    );

    test('a port is forwarded', async () => {
      const service = createServer((socket) => socket.end('served')).listen(0, '127.0.0.1');
      onTestFinished(() => service.close());
      await once(service, 'listening');
      const forwarder = share.launchClient(['forward', '--json', `0:${service.address().port}`]);
      await expect.poll(forwarder.stdout).toContain('\n');
      expect(await text(connect(JSON.parse(forwarder.stdout()).localPort, '127.0.0.1'))).toBe('served');
    });

    test('the library runs commands', async () => {
      const program = `
        const shell = await library.connect(${JSON.stringify(share.dir)});
        const { stdout } = await shell.run('sort', { input: 'b\\na\\n' });
        const failure = await shell.run('exit 4').catch((error) => error instanceof library.CommandError && error.status);
        console.log(JSON.stringify([stdout, failure]));
        await shell.close();`;
      expect(await runProgram(versionOf('client'), share.clientHome, program)).toMatchObject({
        status: 0,
        stdout: '["a\\nb",4]\n',
      });
    });
  });

  test("today's library has every export of the release's", async () => {
    const exportsOf = async (version) =>
      (await runProgram(version, '/nonexistent', 'console.log(Object.keys(library).join(" "))')).stdout.split(/\s/);
    const names = await exportsOf(release);
    expect(names).toContain('connect');
    expect(await exportsOf(TODAY)).toEqual(expect.arrayContaining(names));
  });

  test.for(['client', 'server'])("today's %s has every option that the release's help names", async (side) => {
    const optionsOf = async (version) => {
      const { stdout } = await makeShare({ client: version[side] }).client(['--help']);
      return stdout.match(/--[a-z][\w-]*/g);
    };
    const options = await optionsOf(release);
    expect(options.length).toBeGreaterThan(5);
    expect(await optionsOf(TODAY)).toEqual(expect.arrayContaining(options));
  });
});
