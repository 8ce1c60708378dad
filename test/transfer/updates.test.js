// Transfers onto what is there already, by an ordinary user.
import { mkdirSync, readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { transferArgv } from '../../src/protocol/messages/transfer-script.js';
import { forSuite } from '../support/lifetime.js';
import { skipFor } from '../support/needs.js';
import { HAS_BUBBLEWRAP, IS_ROOT, NOT_ROOT, NO_BUBBLEWRAP } from '../support/users.js';
import { snapshot } from './random-trees.js';
import { openSides } from './sides.js';

const sides = forSuite(openSides);
const OLD = 'find src -exec touch -h -d @1000000 {} +';

describe.for(['put', 'get'])('%s', (direction) => {
  function scene(line) {
    const made = sides.scene();
    made.shell(`mkdir src dst; ${line}`);
    const copy = (...paths) => sides.client([direction, ...paths.map((path) => `${made.name}/${path}`)]);
    const expectCopy = async () => {
      expect(await copy('src', 'dst')).toMatchObject({ status: 0, stderr: '' });
      expect(snapshot(`${made.path}/dst/src`)).toEqual(snapshot(`${made.path}/src`));
      expect(readdirSync(`${made.path}/dst`)).toEqual(['src']);
    };
    return { ...made, copy, expectCopy };
  }

  test('updates a read-only folder', async () => {
    const { shell, expectCopy } = scene(
      `for d in a ro z; do mkdir src/$d; echo 1 >src/$d/f; done; chmod 555 src/ro; ${OLD}`,
    );
    await expectCopy();
    shell(`for d in a ro z; do echo 2 >src/$d/f; done; ${OLD}`);
    await expectCopy();
  });

  test('updates a folder that its owner could not look into', async () => {
    const { expectCopy } = scene(
      `mkdir -p src/a/b dst/src/a/b; echo 1 >dst/src/a/b/f; echo 2 >src/a/b/f; chmod 0 dst/src/a`,
    );
    await expectCopy();
  });

  test('keeps the sticky bit, times before 1970 and after 2242, and the set-gid bit of a folder that is there', async () => {
    const { shell, copy } = scene(
      'mkdir -m 1777 src/t; mkdir -m 2770 dst/src; chmod 750 src; touch -d @-5 src/a; touch -d @9000000000 src/b',
    );
    expect((await copy('src', 'dst')).status).toBe(0);
    expect(shell('stat -c %a dst/src dst/src/t')).toBe('2750\n1777\n');
    expect(shell('stat -c %Y dst/src/a dst/src/b')).toBe(shell('stat -c %Y src/a src/b'));
  });

  test('changes nothing through a link where the source has a folder', async () => {
    const { shell, copy } = scene(
      'mkdir -m 755 src/data; touch src/data/f src/g; mkdir -m 700 private dst/src; ln -s ../../private dst/src/data',
    );
    expect(await copy('src', 'dst')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('left out src/data: a link is in the way'),
    });
    expect(shell('stat -c %a private; ls private dst/src')).toBe('700\ndst/src:\ndata\ng\n\nprivate:\n');
  });

  test('reads link/.. as the system does', async () => {
    const { shell, copy } = scene(
      'mkdir -p src/deep/er; echo right >src/deep/f; echo wrong >f; ln -s src/deep/er link',
    );
    expect((await copy('link/../f', 'dst')).status).toBe(0);
    expect(shell('cat dst/f')).toBe('right\n');
  });

  test('merges two folders given as dir/., and takes a file that two sources hold', async () => {
    const { shell, copy } = scene('mkdir -p src/d two/d; echo 1 >src/d/a; echo 2 >two/d/b');
    expect((await copy('src/.', 'two/.', 'src/d/a', 'dst')).status).toBe(0);
    expect(shell('cat dst/d/a dst/d/b dst/a')).toBe('1\n2\n1\n');
    shell('echo 3 >two/d/a');
    expect(await copy('src/.', 'two/.', 'dst')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('two of them are called d/a'),
    });
  });

  test('takes names that are not UTF-8 from its arguments and from a wildcard', async () => {
    const { name, shell } = scene(`n=$(printf 'caf\\351'); mkdir "dst/$n"; echo 1 >"src/$n"; echo 2 >"src/x$n"`);
    const line = `n=$(printf 'caf\\351'); cd work; "$@" ${name}/src/$n '${name}/src/x*' ${name}/dst/$n`;
    expect(await sides.clientIn(line, direction)).toMatchObject({ status: 0, stderr: '' });
    expect(shell('cd dst; grep -r . . | sort')).toBe('./caf\xe9/caf\xe9:1\n./caf\xe9/xcaf\xe9:2\n');
  });

  test('names a folder that takes no files, and goes on once it does', async (context) => {
    skipFor(context, IS_ROOT ? undefined : NOT_ROOT);
    const { path, copy, expectCopy } = scene(`mkdir src/theirs dst/src; echo 1 >src/theirs/f; echo 2 >src/z; ${OLD}`);
    mkdirSync(`${path}/dst/src/theirs`, 0o755);
    expect(await copy('src', 'dst')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/theirs.*ermission denied/),
    });
    sides.own(path);
    await expectCopy();
  });

  test('refuses an empty path', async () => {
    for (const paths of [
      ['', '.'],
      ['.', ''],
    ])
      expect(await sides.client([direction, ...paths])).toMatchObject({
        status: 2,
        stderr: expect.stringContaining('empty path'),
      });
  });
});

test('put delivers across a mount, which a hard link cannot cross', async (context) => {
  skipFor(context, HAS_BUBBLEWRAP ? undefined : NO_BUBBLEWRAP);
  // In `strict`, the folder `work` is mounted on one that only the container has.
  const { path, name, shell } = sides.scene();
  shell('mkdir work; touch file');
  expect((await sides.client(['--profile', 'strict', '--', 'ln', `${name}/file`, '..'])).stderr).toContain(
    'cross-device',
  );
  for (const round of [1, 2]) {
    shell(`cd work; for d in $(seq 40); do mkdir -p src/$d/${round}; echo ${round} >src/$d/f; done; ${OLD}`);
    const result = await sides.client(['put', '--profile', 'strict', `${name}/work`, '..']);
    expect(result).toMatchObject({ status: 0, stderr: '' });
    expect(snapshot(`${sides.work}/src`)).toEqual(snapshot(`${path}/work/src`));
  }
});

test('put makes copies where there are no hard links', async () => {
  const { name, shell } = sides.scene();
  shell(
    'mkdir -p dst $(seq -f src/%g 40); cp -a src dst; echo x >src/1/f; for d in $(seq 2 40); do ln src/1/f src/$d; done',
  );
  expect((await sides.client(['put', '--profile', 'linkless', `${name}/src`, `${name}/dst`])).status).toBe(0);
  expect(shell('diff -r src dst/src && find dst -type f -links 1 | wc -l')).toBe('40\n');
});

test('put starts as many processes to update 300 folders as to update 40', async () => {
  const processesFor = async (folders) => {
    const { name, path, shell } = sides.scene();
    shell(`mkdir -p dst $(seq -f src/%g ${folders}); touch $(seq -f src/%g/f ${folders}); cp -a src dst`);
    sides.takeCalls();
    expect((await sides.client(['put', '--profile', 'counting', `${name}/src`, `${name}/dst`])).status).toBe(0);
    expect(snapshot(`${path}/dst/src`)).toEqual(snapshot(`${path}/src`));
    return sides.takeCalls().sort();
  };
  const few = await processesFor(40);
  expect(few).toContain('tar');
  expect(await processesFor(300)).toEqual(few);
});

test('lists and the audit log show a transfer by its name, and anything else whole', async () => {
  const { name, shell } = sides.scene();
  shell('touch file');
  await sides.client(['put', `${name}/file`, `${name}/a copy`]);
  const [sh, flag, script, ...rest] = transferArgv('put', 'fence', 0, ['x']);
  await sides.client(['--', sh, flag, `${script}; echo more`, ...rest]);
  const listed = async () => JSON.parse((await sides.client(['job', 'list', '--all', '--json'])).stdout);
  for (const read of [listed, sides.audit]) {
    const commands = async () => (await read()).map(({ command }) => command);
    await expect.poll(commands).toContainEqual(expect.stringMatching(/^sh -c ': put; fence=/));
    expect((await commands()).filter((command) => command?.includes(name))).toEqual([`(put) '${name}/a copy'`]);
  }
});
