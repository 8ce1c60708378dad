// `put --watch`, and the commands about the client's own folder.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { CLIENT, serve } from '../support/commands.js';
import { killServer } from '../support/jobs.js';
import { needsPrograms } from '../support/needs.js';
import { atPrompt, openTerminal } from '../support/terminal.js';

function treesOf(share) {
  const [here, there] = [share.clientHome, share.work].map((folder) => join(folder, 'src'));
  fs.mkdirSync(here);
  const shell = (line) => execFileSync('sh', ['-ec', line], { cwd: here, encoding: 'utf8' });
  const save = (name, text) => fs.writeFileSync(join(here, name), text);
  const read = (name) => (fs.existsSync(join(there, name)) ? fs.readFileSync(join(there, name), 'utf8') : undefined);
  const arrives = (name, text) => expect.poll(() => read(name)).toBe(text);
  save('main.py', 'one');
  return { here, there, shell, save, read, arrives };
}

async function watching(flags = [], before = () => {}) {
  const share = await serve();
  const trees = treesOf(share);
  before(trees);
  const client = share.launchClient(['put', '--watch', ...flags, 'src', '.']);
  await expect.poll(client.stderr).toContain('up to date; Ctrl-C ends it');
  return { share, client, ...trees };
}

describe('on the command line', () => {
  test('it follows saves of every kind, and ends at Ctrl-C', async () => {
    const { client, there, shell, save, read, arrives } = await watching();
    expect(read('main.py')).toBe('one');
    save('main.py', 'two');
    await arrives('main.py', 'two');
    for (const text of ['six', 'ten']) {
      shell(
        `printf ${text} >.main.tmp; touch -r main.py .main.tmp; mv main.py main.py~; mv .main.tmp main.py; rm main.py~`,
      );
      await arrives('main.py', text);
    }
    shell('mkdir -p new/deep; printf x >new/deep/f; chmod 700 main.py');
    await arrives('new/deep/f', 'x');
    await expect.poll(() => fs.statSync(join(there, 'main.py')).mode & 0o777).toBe(0o700);
    // The first copy put `src` into `.`, and later ones don't put it into itself.
    expect(fs.readdirSync(there)).not.toContain('src');
    shell('rm -r new; printf y >last');
    await arrives('last', 'y');
    expect(read('new/deep/f')).toBe('x');
    client.child.kill('SIGINT');
    expect(await client.done).toMatchObject({ status: 130, stderr: expect.stringContaining('copied src/main.py') });
  });

  test("--delete removes what is removed here, and leaves a program's results and what is excluded", async () => {
    const { there, shell, read, arrives } = await watching(['--delete', '--exclude', '*.ckpt'], ({ shell: first }) =>
      first('mkdir old; touch old/f kind'),
    );
    for (const name of ['result', 'old/m.ckpt', 'old/log']) fs.writeFileSync(join(there, name), 'made there');
    shell('rm -r old kind; mkdir kind; printf k >kind/f; touch local.ckpt');
    await arrives('old/f', undefined);
    await arrives('kind/f', 'k');
    expect(['result', 'old/m.ckpt', 'old/log'].map(read)).toEqual(Array(3).fill('made there'));
    expect(read('local.ckpt')).toBeUndefined();
  });

  test('--delete removes nothing while the source is missing, and says so', async () => {
    const { client, here, read, arrives } = await watching(['--delete']);
    fs.renameSync(here, `${here}.away`);
    await expect.poll(client.stderr).toContain('is NOT up to date');
    expect(read('main.py')).toBe('one');
    fs.writeFileSync(`${here}.away/main.py`, 'back');
    fs.renameSync(`${here}.away`, here);
    await arrives('main.py', 'back');
    await expect.poll(client.stderr).toContain('is up to date again');
  });

  test('it keeps up with checkouts of thousands of files', async (context) => {
    needsPrograms(context, 'git');
    const git = 'git -c user.name=n -c user.email=n@example.invalid -c gc.auto=0';
    const branch = (name, from) =>
      `${git} checkout -q --orphan ${name}; rm -rf d*; for d in $(seq ${from} ${from + 29}); do mkdir d$d; ` +
      `for f in $(seq 70); do echo ${name} >d$d/$f; done; done; ${git} add -A; ${git} commit -qm ${name}`;
    const { there, shell } = await watching(['--delete', '--exclude', '.git'], ({ shell: first }) =>
      first(`git init -q; ${branch('aaa', 1)}; ${branch('bbb', 16)}`),
    );
    shell(['aaa', 'bbb', 'aaa'].map((name) => `git checkout -q ${name}`).join('; '));
    await expect.poll(() => shell(`diff -rq -x .git . ${there} 2>&1 | head -5`), { interval: 300 }).toBe('');
  });

  test('it sends what was saved while the server was away', async () => {
    const { share, save, read } = await watching();
    await killServer(share.server);
    save('main.py', 'two');
    await share.startServer();
    await expect.poll(() => read('main.py')).toBe('two');
  });

  test('it watches a single file under another name', async () => {
    const share = await serve();
    const { shell } = treesOf(share);
    const client = share.launchClient(['put', '--watch', 'src/main.py', 'run.py']);
    await expect.poll(client.stderr).toContain('up to date');
    shell('printf two >new; mv new main.py');
    await expect.poll(() => fs.readFileSync(join(share.work, 'run.py'), 'utf8')).toBe('two');
  });
});

describe('in a script', () => {
  async function script(line) {
    const share = await serve();
    const trees = treesOf(share);
    trees.save('other.py', 'one');
    fs.mkdirSync(trees.there);
    const client = share.launchClient([]);
    client.child.stdin.write(`${line}\n`);
    await expect.poll(client.stderr).toContain('up to date');
    return { share, client, ...trees };
  }

  test.for(['', 'exit\n', 'unwatch\n'])('the last save is sent before %j ends the watch', async (line) => {
    const { client, save, read } = await script('put --watch src .');
    save('main.py', 'two');
    client.child.stdin.end(line);
    expect([(await client.done).status, read('main.py')]).toEqual([0, 'two']);
  });

  test('it fails if the last save cannot be sent', async () => {
    const { client, there, save } = await script('put --watch src/. src');
    fs.rmSync(there, { recursive: true });
    save('main.py', 'two');
    client.child.stdin.end();
    expect(await client.done).toMatchObject({ status: 1, stderr: expect.stringContaining('NOT up to date') });
  });

  test('one source that goes does not hold up the others, and its copy stays', async () => {
    const { client, shell, read } = await script('put --watch --delete src/*.py src');
    shell('rm main.py; printf two >other.py');
    client.child.stdin.end();
    expect(await client.done).toMatchObject({ status: 0, stderr: expect.stringContaining('main.py has gone') });
    expect(['main.py', 'other.py'].map(read)).toEqual(['one', 'two']);
  });
});

describe('at the prompt', () => {
  test('a line sees the save before it, until unwatch', async () => {
    const { share, terminal } = await atPrompt();
    const { here, there, save } = treesOf(share);
    for (const _ of [1, 2]) expect((await terminal.run('put --watch src .')).at(-1)).toContain('unwatch 1 ends it');
    await terminal.run('cd /');
    for (let count = 100; count < 112; count++) {
      save('main.py', `${count}\n`);
      expect(await terminal.run(`cat ${there}/main.py`)).toEqual([String(count)]);
    }
    expect(JSON.parse((await terminal.run('ls-watch --json')).join(''))).toMatchObject([
      { id: 1, local: [here], remote: expect.stringMatching(/\/src$/) },
    ]);
    expect(await terminal.run('unwatch 2')).toContainEqual(expect.stringContaining('there is no watch "2"'));
    await terminal.run('unwatch 1');
    save('main.py', 'later\n');
    expect(await terminal.run(`cat ${there}/main.py`)).toEqual(['111']);
    await terminal.run(`put --watch src ${share.work}`);
    terminal.type('exit\r');
    expect(await terminal.exited).toBe(0);
  });

  test('a line is told if the copy could not be brought up to date', async () => {
    const { share, terminal } = await atPrompt();
    const { there, save } = treesOf(share);
    fs.mkdirSync(there);
    await terminal.run('put --watch src/. src');
    fs.rmSync(there, { recursive: true });
    save('main.py', 'two');
    terminal.type('echo ran$?\r');
    await terminal.waitFor(/is NOT up to date: there is no folder[^]*\nran0/);
  });

  test('lcd moves where local paths start, and a relative DIR still works after a restart', async () => {
    const share = await serve();
    const { here } = treesOf(share);
    const terminal = openTerminal(CLIENT, ['../share'], { cwd: share.clientHome, env: share.clientEnv, columns: 200 });
    expect(await terminal.run('lcd src')).toEqual([]);
    expect(await terminal.run('lpwd')).toEqual([here]);
    expect(await terminal.run('lls')).toEqual(['main.py']);
    expect(await terminal.run('lls -l *.py')).toEqual([expect.stringMatching(/^-rw.* main\.py$/)]);
    expect(await terminal.run('lcd none')).toEqual([expect.stringMatching(/can't go to .*none: no such file/)]);
    await killServer(share.server);
    await share.startServer();
    terminal.type('put main.py .\r');
    await expect.poll(() => fs.readdirSync(share.work)).toEqual(['main.py']);
    await terminal.waitFor('copied 1 file');
    await terminal.run('lcd');
    expect(await terminal.run('lpwd')).toEqual([share.clientHome]);
    await terminal.run('lcd -');
    expect(await terminal.run('lpwd')).toEqual([here]);
  });
});
