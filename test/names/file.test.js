import { existsSync, lstatSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withEntry } from '../../src/client/commands/names/edit.js';
import { parseNames } from '../../src/client/commands/names/file.js';
import { makeShare } from '../support/commands.js';
import { bare, listed, namesFile, readNames, writeNames } from './support.js';

test('a name is saved with its absolute folder and its options, listed, replaced and forgotten', async () => {
  const share = makeShare();
  const before = ['share', '--wait', '5', '-T', '--memory', '1g', '--memory', '2G', '--apply-cgroups', 'caps.toml'];
  const after = ['--secret', 'TOKEN', '--env', 'TOKEN2', '--env', 'A=1 2', '--cwd', '~'];
  const env = { TOKEN: 'hush', TOKEN2: 'hush' };
  expect((await bare(share, [...before, 'remember', 'gpu', ...after], { cwd: share.base, env })).status).toBe(0);
  const options = ['--wait=5', '--no-pty', '--cwd=~', '--env=TOKEN2', '--env=A=1 2', '--secret=TOKEN', '--memory=2G'];
  options.push(`--apply-cgroups=${share.base}/caps.toml`);
  expect(await listed(share)).toEqual([{ name: 'gpu', folder: share.dir, options }]);
  expect(readNames(share)).toMatch(/^format: 1$/m);
  expect(readNames(share)).not.toContain('hush');
  expect(statSync(namesFile(share)).mode & 0o777).toBe(0o600);

  await bare(share, ['gpu', '--memory', '4G', 'remember', 'big']);
  await share.client(['remember', 'gpu']);
  expect(await listed(share)).toEqual([
    { name: 'gpu', folder: share.dir, options: [] },
    { name: 'big', folder: share.dir, options: options.map((word) => word.replace('2G', '4G')) },
  ]);
  expect((await bare(share, ['ls-names'])).stdout).toMatch(/^big +\S+ +--wait 5 --no-pty --cwd '~'/m);

  expect(await bare(share, ['forget', 'big', 'gpy'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('did you mean gpu?'),
  });
  expect((await bare(share, ['ls-names', '-q'])).stdout).toBe('gpu\nbig\n');
  expect((await bare(share, ['forget', 'big', 'gpu'])).status).toBe(0);
  expect(await listed(share)).toEqual([]);
  await share.client(['remember', 'again']);
  expect(readNames(share)).toContain(`names:\n  again:\n    folder: ${share.dir}\n`);
});

test('what can not be remembered is refused, and nothing is written', async () => {
  const share = makeShare();
  for (const [args, status, cause] of [
    [[share.dir, 'remember', 'a/b'], 2, "can't be a name"],
    [[share.dir, 'remember', 'job'], 2, "one of the client's commands"],
    [[share.dir, 'remember'], 2, 'remember needs NAME'],
    [[share.dir, '--json', 'remember', 'a'], 2, "--json can't be remembered"],
    [[share.dir, '--retry', '1', 'remember', 'a'], 2, 'need --all'],
    [[share.dir, 'remember', 'a', '--memory', 'much'], 2, 'expected a size'],
    [[share.dir, '--secret', 'TOKEN=hush', 'remember', 'a'], 2, '"TOKEN=..."'],
    [[`${share.dir}x`, 'remember', 'a'], 1, 'there is no folder'],
    [['remember', 'a'], 2, 'name the shared folder first'],
  ]) {
    const result = await bare(share, args);
    expect([result.status, result.stderr]).toEqual([status, expect.stringContaining(cause)]);
  }
  expect(existsSync(namesFile(share))).toBe(false);
});

const BY_HAND = `# My servers
format: 1
names:
  # The fast one
  gpu:
    folder: ~/mnt # over sshfs
    Pids_Limit: 64
    pty: no
    env:
      SEED: 1.10
    secret: [A, B]
    profile:
  old: /mnt/old # to go
`;

test.for([
  ['UTF-8', Buffer.from(BY_HAND)],
  ['UTF-8 with a BOM and CRLF', Buffer.from(`\ufeff${BY_HAND.replaceAll('\n', '\r\n')}`)],
  ['UTF-16', Buffer.from(`\ufeff${BY_HAND}`, 'utf16le')],
])('a file that was written by hand in %s is read, and keeps its comments', async ([, bytes]) => {
  const share = makeShare();
  writeNames(share, bytes);
  const options = ['--env=SEED=1.10', '--secret=A', '--secret=B', '--pids-limit=64'];
  const gpu = { name: 'gpu', folder: `${share.clientHome}/mnt`, options };
  expect(await listed(share)).toEqual([gpu, { name: 'old', folder: '/mnt/old', options: [] }]);
  await share.client(['remember', 'new']);
  expect((await listed(share))[0]).toEqual(gpu);
  await share.client(['remember', 'gpu']);
  await share.client(['remember', 'old']);
  for (const comment of BY_HAND.match(/#.*/g)) expect(readNames(share)).toContain(comment);
});

test('a mistake is reported by line, and keeps only its own name from use', async () => {
  const share = makeShare();
  writeNames(share, `names:\n  good: ${share.dir}\n  bad:\n    folder: here\n    memroy: 1G\n    cpus: [1]\n  none:\n`);
  const { status, stderr } = await bare(share, ['bad', '--', 'true']);
  expect([status, stderr.match(/names\.yaml:.*/g)]).toEqual([
    2,
    [
      'names.yaml:4: names.bad.folder: expected a path that begins with / or ~, got "here"',
      'names.yaml:5: names.bad.memroy: unknown key; did you mean memory?',
      'names.yaml:6: names.bad.cpus: expected one value, got a list',
    ],
  ]);
  expect((await bare(share, ['good', '--', 'true'])).stderr).toContain(`no server is running in ${share.dir}`);
  expect((await bare(share, ['forget', 'bad', 'none'])).status).toBe(0);
  expect(await listed(share)).toHaveLength(1);
});

test.for([
  ['format: 2\nnames: {}\n', 'has format "2"'],
  ['names: [\n', 'names.yaml:2'],
  ['gpu: /mnt\n', 'unknown key'],
  ['names:\n  gpu: &base\n    folder: /a\n  big: *base\n', 'anchor'],
])('%j is not overwritten', async ([text, cause]) => {
  const share = makeShare();
  writeNames(share, text);
  const { status, stderr } = await share.client(['remember', 'gpu']);
  expect([status > 0, stderr, readNames(share)]).toEqual([true, expect.stringContaining(cause), text]);
  expect((await share.client(['--', 'true'])).stderr).toContain('no server is running');
});

test('names that are remembered at once are all kept, and a linked file stays a link', async () => {
  const share = makeShare();
  const real = join(share.base, 'dotfiles/names.yaml');
  mkdirSync(join(share.base, 'dotfiles'));
  writeFileSync(real, '# only a comment');
  writeNames(share, '');
  rmSync(namesFile(share));
  symlinkSync(real, namesFile(share));
  const names = ['a', 'b', 'c', 'd', 'e', 'f'];
  await Promise.all(names.map((name) => share.client(['remember', name])));
  expect((await listed(share)).map(({ name }) => name).sort()).toEqual(names);
  expect(lstatSync(namesFile(share)).isSymbolicLink()).toBe(true);
  expect(readFileSync(real, 'utf8')).toMatch(/^# only a comment\n/);
});

test('any name, folder and value is read back as it was saved', () => {
  const odd = fc.constantFrom('~', 'null', '', ' a ', 'a\nb', 'a\r\nb\n', '#x', '*x', 'a: b', '1.10', '\t', '\ufeff');
  const text = fc.oneof(odd, fc.string({ unit: 'grapheme' }), fc.string());
  const name = fc.oneof(fc.constantFrom('null', '1', 'no', '__proto__'), fc.stringMatching(/^\w[\w.-]{0,9}$/));
  const comesBack = (entries) => {
    const saved = entries.map(([each, dir, cwd, value]) => ({
      name: each,
      dir: `/${dir}`,
      options: { cwd: [cwd], env: [`A=${value}`], volume: [value] },
    }));
    const file = saved.reduce((earlier, entry) => withEntry('file', earlier, entry.name, entry), '');
    expect(parseNames('file', file, () => true).entries).toEqual(saved);
  };
  const entries = fc.uniqueArray(fc.tuple(name, text, text, text), { selector: ([each]) => each, maxLength: 3 });
  fc.assert(fc.property(entries, comesBack), { seed: 22, numRuns: 300 });
});
