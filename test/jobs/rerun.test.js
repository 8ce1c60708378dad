import { mkdirSync, readdirSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { serve } from '../support/commands.js';
import { filesWith, gate, json, killServer, open, output, recordFile, startJob } from '../support/jobs.js';
import { skipFor } from '../support/needs.js';
import { containerLack } from '../support/ordinary-user.js';
import { clientTerminal, KEY } from '../support/terminal.js';
import { HAS_BUBBLEWRAP, makeTeam, NO_BUBBLEWRAP, refused } from '../support/users.js';

async function logsOf(share, job) {
  await share.client(['job', 'wait', job]);
  return output(share, 'job', 'logs', job);
}

test('it has the folder, variables, limits and name, also under a later server that starts elsewhere', async () => {
  const share = await serve();
  mkdirSync(join(share.work, 'sub'));
  const options = ['--name', 'train', '--cwd', 'sub', '--env', 'SEED=7', '--memory', '200m'];
  const first = await startJob(share, 'echo $SEED $PWD; exit 4', ...options);
  const printed = await logsOf(share, first);
  expect(printed).toBe(`7 ${realpathSync(share.work)}/sub\n`);
  await killServer(share.server);
  await share.startServer([], { cwd: share.serverHome });
  const { id } = await json(share, 'job', 'rerun', 'train');
  await output(share, 'job', 'rm', first);
  expect(await logsOf(share, 'train')).toBe(printed);
  const status = await json(share, 'job', 'status', 'train');
  expect(status).toMatchObject({ id, status: 4, command: 'echo $SEED $PWD; exit 4' });
  expect(status.enforcement.join()).toContain('200 MiB');
  const third = (await output(share, 'job', 'rerun', '--name', 'other', id)).trim();
  expect(await logsOf(share, 'other')).toBe(printed);
  await output(share, 'job', 'rm', id, third);
  expect(readdirSync(dirname(recordFile(share, id)))).toEqual([]);
});

test("it has the shell's state of the first time, and not today's, from the prompt and from within a line", async () => {
  const share = await serve();
  const lines = [
    'mkdir sub; cd sub; export X=old; f() { echo "$X ${PWD##*/}"; }',
    'job start --name a -- f',
    'job wait a; cd ..; X=new; unset -f f',
    'job rerun --name b a',
    'id=$(job rerun --after b a) && job start --name c --after $id -- true && job wait --timeout 1m b $id c',
    'job logs b | cat; job logs $id',
  ];
  const { stdout, stderr } = await share.client(['--keep-state'], { input: lines.join('\n') });
  expect(stdout, stderr).toMatch(/^(\w{16}\n){3}old sub\nold sub\n$/);
});

test('from within a line it gets no more than that line has', async (context) => {
  skipFor(context, containerLack());
  const share = await serve();
  await startJob(share, 'true', '--name', 'wide', '--profile', 'host');
  expect(await share.client(['--keep-state'], { input: 'true && job rerun wide' })).toMatchObject(
    refused('no more than the shell that starts it'),
  );
});

test('secrets come from the environment or the keyboard again, and stay in no file', async () => {
  const share = await serve();
  const line = 'echo "$TOKEN" | tr a-z A-Z';
  const words = ['job', 'start', '--name', 'a', '--env', 'TOKEN', '--secret', 'TOKEN', '--', line];
  await share.client(words, { env: { TOKEN: 'hunter-one' } });
  expect(await logsOf(share, 'a')).toBe('HUNTER-ONE\n');
  expect(await share.client(['job', 'rerun', 'a'])).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining("Set TOKEN in the client's environment"),
  });
  await share.client(['job', 'rerun', 'a'], { env: { TOKEN: 'hunter-two' } });
  expect(await logsOf(share, 'a')).toBe('HUNTER-TWO\n');

  const terminal = clientTerminal(share);
  await terminal.run('true');
  terminal.type('job rerun a\r');
  await terminal.waitFor('Secret TOKEN (not shown):');
  terminal.type(`hunter-none${KEY.ctrl('c')}`);
  await terminal.waitForPrompt();
  terminal.type('job rerun a\r');
  await terminal.waitFor(/Secret TOKEN[^]*Secret TOKEN/);
  terminal.type('hunter-threx\x7fe\r');
  await terminal.waitFor(/^\w{16}$/m);
  expect(await logsOf(share, 'a')).toBe('HUNTER-THREE\n');
  expect(await json(share, 'job', 'list')).toHaveLength(3);
  expect(terminal.raw()).not.toContain('hunter');
  await expect.poll(() => filesWith('hunter-', share.base)).toEqual([]);
});

test('a line that was left in the background is repeated as a job, and a pipe is refused', async () => {
  const share = await serve();
  const terminal = clientTerminal(share);
  await terminal.run('X=kept');
  terminal.type(`echo began $X; ${gate('go')}\r`);
  await terminal.waitFor(/^began kept$/m);
  terminal.type('\r~d');
  await expect.poll(() => json(share, 'job', 'list')).toHaveLength(1);
  const [{ id }] = await json(share, 'job', 'list');
  expect(await json(share, 'job', 'status', id)).toMatchObject({ cwd: realpathSync(share.work), usage: {} });
  open(share, 'go');
  expect(await logsOf(share, (await json(share, 'job', 'rerun', id)).id)).toBe('began kept\n');
  await output(share, '--', 'echo piped');
  const pipe = (await json(share, 'job', 'list', '--all')).find(({ command }) => command === 'echo piped');
  expect(await share.client(['job', 'rerun', pipe.id])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('were not kept'),
  });
});

test("it is held to the caller's present rights", async (context) => {
  skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
  const team = makeTeam();
  const [ann, bob] = [await team.authorized('ann', '--policy', 'p'), await team.authorized('bob')];
  const [admin, viewer] = [
    await team.authorized('root', '--role', 'admin'),
    await team.authorized('eve', '--role', 'viewer'),
  ];
  const server = await team.owner.startServer(team.config('policies: { p: { programs: [echo, id] } }'));
  const [echo, id] = [await startJob(ann, 'echo hello'), await startJob(ann, 'id')];
  await ann.client(['job', 'wait', echo, id]);
  expect((await bob.client(['job', 'rerun', echo])).stderr).toContain('there is no job');
  expect(await viewer.client(['job', 'rerun', echo])).toMatchObject(refused('may not run commands'));
  expect(await admin.client(['job', 'rerun', echo])).toMatchObject(refused('only that key can repeat it'));
  await killServer(server);
  await team.owner.startServer(team.config('policies: { p: { programs: [echo] } }'));
  expect(await ann.client(['job', 'rerun', id])).toMatchObject(refused('does not allow the program "id"'));
  expect(await logsOf(ann, (await json(ann, 'job', 'rerun', echo)).id)).toBe('hello\n');
});

test('a second unfinished job of one name gets a warning, and starts', async () => {
  const share = await serve();
  const start = (...options) => share.client(['job', 'start', '--name', 'train', ...options, '--', 'true']);
  const first = await startJob(share, gate('go'), '--name', 'train');
  const warned = {
    status: 0,
    stdout: expect.stringMatching(/^\w{16}\n$/),
    stderr: expect.stringContaining(`warning: job ${first.slice(0, 8)} is also named train`),
  };
  expect(await start()).toMatchObject(warned);
  await output(share, 'job', 'wait', 'train');
  expect(await share.client(['job', 'rerun', 'train'])).toMatchObject(warned);
  await output(share, 'job', 'wait', 'train');
  expect((await start('--after', first)).stderr).not.toContain('also named');
  open(share, 'go');
  await output(share, 'job', 'wait', 'train');
  expect((await start()).stderr).not.toContain('also named');
});
