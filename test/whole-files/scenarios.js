// What must work on every folder that moves whole files. `serve(args)` gives a share whose server has `--trust-folder`.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { open, readdir, writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { installHost, sshLack } from '../ssh-proxy/support.js';
import { gate, json, killServer, open as openGate, output, startJob } from '../support/jobs.js';
import { skipFor } from '../support/needs.js';
import { freePort, listening } from '../support/ports.js';
import { KEY, clientTerminal, workFile } from '../support/terminal.js';
import { describeTree, makeAwkwardTree } from '../support/trees.js';

/** Without `stat`, which some s3fs mounts never answer. */
async function readSmall(path) {
  const file = await open(path);
  const { buffer, bytesRead } = await file.read().finally(() => file.close());
  return buffer.toString('utf8', 0, bytesRead);
}

export function mainScenarios(serve) {
  test('streams and the status are exact, in both directions at once', async () => {
    const share = await serve();
    const input = randomBytes(12 * 2 ** 20);
    const streaming = share.client(['--', 'cat; echo done >&2; exit 7'], { input });
    // On rclone, a process that the server starts cuts short the file that it is writing.
    const others = await Promise.all([0, 1].map((status) => share.client(['--', `exit ${status}`])));
    const { status, bytes, stderr } = await streaming;
    expect([status, stderr, bytes.equals(input)]).toEqual([7, 'done\n', true]);
    expect(others.map(({ status }) => status)).toEqual([0, 1]);
  });

  test('the prompt keeps its shell, and the ladder ends a line', async () => {
    const share = await serve();
    const terminal = clientTerminal(share);
    await terminal.run('x=4');
    expect(await terminal.run('echo $((x + 1)); test -t 1 && echo terminal')).toEqual(['5', 'terminal']);
    terminal.type(`bash -c 'trap "echo got INT" INT; echo re$0; while :; do sleep 0.1; done' ady\r`);
    await terminal.waitFor('ready');
    terminal.type(KEY.ctrl('c'));
    await terminal.waitFor(/got INT$/m);
    terminal.type(KEY.ctrl('c'));
    await terminal.waitForPrompt();
    expect(await terminal.run('echo $?')).toEqual(['143']);
  });

  test('a followed job runs once and loses nothing when its server is killed', async () => {
    const share = await serve();
    const job = await startJob(share, `echo ran >>runs; seq 3; ${gate('go')}; seq 4 6; exit 5`);
    const following = share.launchClient(['job', 'logs', '-f', job], { input: '' });
    await expect.poll(following.stdout).toBe('1\n2\n3\n');
    await killServer(share.server);
    openGate(share, 'go');
    await share.startServer(['--trust-folder']);
    expect(await following.done).toMatchObject({ status: 0, stdout: '1\n2\n3\n4\n5\n6\n' });
    expect(await output(share, 'job', 'logs', '--tail', '2', job)).toBe('5\n6\n');
    expect([(await json(share, 'job', 'status', job)).status, workFile(share, 'runs')]).toEqual([5, 'ran\n']);
  });
}

/** `share.serverDir` is the server's view of the folder. */
export function otherScenarios(serve) {
  test('put and get copy a tree there and back', async () => {
    const share = await serve();
    const tree = join(share.clientHome, 'tree');
    makeAwkwardTree(tree);
    await output(share, 'put', 'tree', '.');
    await output(share, 'get', 'tree', 'back');
    expect(describeTree(join(share.clientHome, 'back'))).toEqual(describeTree(tree));
  });

  test("a workflow runs, and its steps' logs can be read", async () => {
    const share = await serve();
    const steps =
      'jobs: { first: { command: echo, args: [one] }, second: { command: "true", requires: [first: COMPLETED] } }';
    writeFileSync(join(share.clientHome, 'flow.yaml'), steps);
    await output(share, 'workflow', 'run', 'flow.yaml');
    const jobs = await json(share, 'job', 'list');
    expect([jobs.length, await output(share, 'job', 'logs', jobs[0].id)]).toEqual([2, 'one\n']);
  });

  test('a port is forwarded', async () => {
    const share = await serve(['--allow-forward']);
    const remote = await listening(createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket)));
    const local = await freePort();
    const forward = share.launchClient(['forward', `${local}:${remote}`]);
    await expect.poll(() => forward.stdout() + forward.stderr()).toContain(String(local));
    const sent = 'x'.repeat(1.5 * 2 ** 20);
    expect((await text(connect(local, '127.0.0.1').end(sent))).length).toBe(sent.length);
  });

  test('the real ssh runs a command', async (context) => {
    skipFor(context, sshLack());
    const host = await installHost(await serve());
    expect(await host.run('tr a b; exit 3', { input: 'aa' })).toMatchObject({ status: 3, stdout: 'bb' });
  });

  test('a dropped script runs once, and its results appear', async () => {
    const share = await serve(['--drop']);
    const drop = join(share.serverDir, 'drop');
    await writeFile(join(drop, 'report.sh'), 'echo ran >>runs; echo out; echo err >&2; exit 4');
    const results = ['report.err', 'report.exit', 'report.out', 'report.script'];
    await expect.poll(async () => (await readdir(drop).catch(() => [])).sort()).toEqual(results);
    const read = (name) => readSmall(join(drop, name)).catch(() => '');
    await expect.poll(() => Promise.all(results.slice(0, 3).map(read))).toEqual(['err\n', '4\n', 'out\n']);
    expect(workFile(share, 'runs')).toBe('ran\n');
  });

  test('a server is restarted and stopped from a client, and then its logs are said to be out of reach', async () => {
    const share = await serve();
    const job = await startJob(share, 'echo kept');
    await output(share, 'server_restart', '--yes', '--max_cmds', '7');
    expect(await output(share, 'job', 'logs', job)).toBe('kept\n');
    await output(share, 'server_shutdown', '--yes');
    expect((await share.server.done).status).toBe(0);
    await expect
      .poll(async () => (await share.client(['job', 'logs', job])).stderr)
      .toContain("can't be read without it");
  });
}
