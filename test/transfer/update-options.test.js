// What `--update`, `--exclude`, `--delete` and `--dry-run` promise beyond what rsync shows.
import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { forSuite } from '../support/lifetime.js';
import { needsPrograms } from '../support/needs.js';
import { openSides } from './sides.js';

const sides = forSuite(openSides);

describe.for(['put', 'get'])('%s', (direction) => {
  function scene(line) {
    const made = sides.scene();
    made.shell(`mkdir src dst; ${line}`);
    const copy = (...flags) => sides.client([direction, ...flags, `${made.name}/src/.`, `${made.name}/dst`]);
    const counts = async (...flags) => {
      const { stdout, ...result } = await copy('--json', ...flags);
      expect(result).toMatchObject({ status: 0, stderr: '' });
      return JSON.parse(stdout);
    };
    const names = () => made.shell('cd dst; find . -mindepth 1 | cut -c 3- | LC_ALL=C sort').split('\n').slice(0, -1);
    return { ...made, copy, counts, names };
  }

  test('--update sends only what differs, and leaves the other files themselves in place', async () => {
    const { counts, shell } = scene('for n in $(seq 300); do echo $n >src/$n; done');
    await counts();
    const inodes = shell('stat -c %i dst/1 dst/2 dst/3');
    expect(await counts('--update')).toMatchObject({ files: 0, unchanged: 300 });
    shell('echo more >>src/9; touch -d @5 src/2; chmod 700 src/3');
    expect(await counts('--update')).toEqual({ files: 1, bytes: 7, resumedBytes: 0, leftOut: 0, unchanged: 299 });
    expect(shell('stat -c %i dst/1 dst/2 dst/3')).toBe(inodes);
    expect(shell('stat -c %Y dst/2; stat -c %a dst/3')).toBe('5\n700\n');
  });

  test.for([
    ['src', 3],
    ['dst', 3],
    ['src', 2 ** 21],
    ['dst', 2 ** 21],
  ])('--update finds an edit in %s, of %i bytes, that keeps the size and the time', async ([side, size]) => {
    const { counts, shell } = scene(`touch $(seq -f src/%g 250); echo x | tee src/* >src/f; truncate -s ${size} src/f`);
    for (const letter of 'abc') {
      await counts('--update');
      shell(`touch -r ${side}/f was; printf ${letter} | dd of=${side}/f conv=notrunc; touch -r was ${side}/f`);
      expect(await counts('--update')).toMatchObject({ files: 1 });
      shell('cmp src/f dst/f');
    }
    shell(`touch -r ${side}/7 was; echo y >${side}/7; touch -r was ${side}/7; rm -r ../../.cache`);
    expect(await counts('--update')).toMatchObject({ files: 1 });
  });

  test('--update reads no contents on the server once it knows them to be equal', async () => {
    const { counts } = scene('echo 1 >src/small; head -c 2000000 /dev/urandom >src/large');
    for (const _ of [1, 2]) await counts('--update', '--profile', 'counting');
    expect(sides.takeCalls()).toContain('sha256sum');
    expect(await counts('--update', '--profile', 'counting')).toMatchObject({ unchanged: 2 });
    expect(sides.takeCalls()).not.toContain('sha256sum');
  });

  test('--update survives a damaged cache', async () => {
    const { counts, shell } = scene('echo 1 >src/f');
    for (const _ of [1, 2]) await counts('--update');
    shell('for f in ../../.cache/fake-cmd/updates/*; do test -f $f && echo { >$f || exit; done; echo 2 >src/f');
    expect(await counts('--update')).toMatchObject({ files: 1 });
  });

  test("--exclude-from has git's rules", async (context) => {
    needsPrograms(context, 'git');
    const files = 'a.log keep.log build/x sub/build/x sub/top top doc/a/b/c.md doc/c.txt out/in/f sub/out #x A.LOG !y';
    const rules = '# a comment\n*.log\n!keep.log\nbuild/\n/top\ndoc/**/*.md\nout/\n!out/in/f\n\\#x\n\\!y\n';
    const { counts, path, name, shell } = scene(
      `cd src; for f in $(echo '${files}'); do mkdir -p $(dirname $f); touch $f; done`,
    );
    writeFileSync(`${path}/rules`, rules);
    await counts('--exclude-from', `${name}/rules`);
    const byGit = 'git init -q --bare repo; cd src; git --git-dir=../repo --work-tree=. ls-files -o -X ../rules';
    expect(shell('cd dst; find . -type f | cut -c 3- | LC_ALL=C sort')).toBe(shell(byGit));
  });

  test.for([
    ['a BOM and CRLF', Buffer.from('\ufeffa\r\nb/\r\n')],
    ['UTF-16', Buffer.from('\ufeffa\r\nb/\r\n', 'utf16le')],
  ])('--exclude-from reads a file with %s', async ([, content]) => {
    const { counts, path, name, names } = scene('mkdir src/b; touch src/a src/c');
    writeFileSync(`${path}/rules`, content);
    await counts('--exclude-from', `${name}/rules`);
    expect(names()).toEqual(['c']);
  });

  test('--exclude-from a missing file changes nothing', async () => {
    const { copy, names } = scene('touch src/a dst/b');
    expect(await copy('--delete', '--exclude-from', 'none')).toMatchObject({
      status: expect.toSatisfy((status) => status !== 0),
      stderr: expect.stringContaining('none'),
    });
    expect(names()).toEqual(['b']);
  });

  test('--exclude does not look into an excluded folder', async () => {
    const { counts, names } = scene('mkdir -m 0 src/closed; touch src/a');
    await counts('--exclude', 'closed/');
    expect(names()).toEqual(['a']);
  });

  test('--delete leaves what is excluded, and the folders that hold it', async () => {
    const { counts, names } = scene('mkdir -p dst/old/deep dst/gone; touch dst/old/deep/m.ckpt dst/old/x dst/gone/y');
    expect(await counts('--delete', '--exclude', '*.ckpt')).toMatchObject({ deleted: 3 });
    expect(names()).toEqual(['old', 'old/deep', 'old/deep/m.ckpt']);
  });

  test("--delete leaves a server's own folder", async () => {
    const { counts, names } = scene('mkdir dst/.fake-cmd; touch dst/.fake-cmd/server.json dst/x');
    await counts('--delete');
    expect(names()).toEqual(['.fake-cmd', '.fake-cmd/server.json']);
  });

  test('--delete follows no link', async () => {
    const { counts, names, shell } = scene(
      'mkdir outside src/was-link dst/old; touch outside/precious src/was-link/f; ln -s ../outside dst/was-link; ' +
        'ln -s ../outside dst/extra; ln -s ../../outside dst/old/link; ln -s ../outside src/same; cp -a src/same dst',
    );
    await counts('--delete');
    expect(names()).toEqual(['same', 'was-link', 'was-link/f']);
    expect(shell('ls outside')).toBe('precious\n');
  });

  test.for([
    ['--delete', 'src/in/.', 'src'],
    ['--delete', 'src/.', 'src/in'],
    ['--update', 'src', 'src/in'],
    ['--update', 'src', 'src/new'],
  ])('%s refuses %s with %s, which overlap', async ([flag, source, destination]) => {
    const { name, shell } = scene('mkdir src/in; touch src/a src/in/b');
    expect(await sides.client([direction, flag, `${name}/${source}`, `${name}/${destination}`])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('part of both the source and the destination'),
    });
    expect(shell('find src | sort')).toBe('src\nsrc/a\nsrc/in\nsrc/in/b\n');
  });

  test('--delete removes nothing beside the source folder', async () => {
    const { name, names } = scene('mkdir dst/src; touch dst/beside dst/src/old');
    expect((await sides.client([direction, '--delete', `${name}/src`, `${name}/dst`])).status).toBe(0);
    expect(names()).toEqual(['beside', 'src']);
  });

  test.for([
    ['a folder', 'mkdir -m 0 src/closed'],
    ['a folder that can only be listed', 'mkdir src/closed; touch src/closed/f; chmod 400 src/closed'],
    ['a file', 'echo 1 >src/closed; chmod 0 src/closed'],
    ['a file that has a copy', 'echo 1 >src/closed; cp -a src/closed dst; chmod 0 src/closed'],
  ])('--delete removes nothing if %s cannot be read', async ([, line]) => {
    const { copy, names } = scene(`touch dst/old; ${line}`);
    for (const flags of [[], ['--update'], ['--exclude', 'other']]) {
      expect(await copy('--delete', ...flags)).toMatchObject({ status: 1, stderr: expect.stringContaining('closed') });
      expect(names()).toContain('old');
    }
  });

  test('--dry-run lists each change, with names as text', async () => {
    const { copy, names } = scene(
      `mkdir src/new; echo 1 >src/mode; cp -a src/mode dst; chmod 700 src/mode; touch src/new/f "dst/$(printf 'a\\033b')"; ` +
        'touch -r src dst',
    );
    expect(await copy('--update', '--delete', '--dry-run')).toMatchObject({
      status: 0,
      stdout: 'delete a\\u001bb\nadjust mode\ncopy   new/\ncopy   new/f\n',
    });
    expect(names()).toEqual(['a\x1bb', 'mode']);
  });
});
