import { mkdirSync, readdirSync, readFileSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { inFileTerms } from '../../src/client/commands/workflows/check.js';
import { Uploads } from '../../src/client/commands/workflows/uploads.js';
import { serve, temporaryFolder } from '../support/commands.js';
import { bytesUnder } from '../support/folders.js';
import { json, output } from '../support/jobs.js';

/** A name that ends in `/` is an empty folder. */
function write({ clientHome }, files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(clientHome, name);
    mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if (!name.endsWith('/')) writeFileSync(path, content);
  }
}

test('100 jobs that upload the same 2,000 files and one of their own are accepted, and the list is stored once', async () => {
  const share = await serve();
  const names = Array.from({ length: 2000 }, (_, index) => `lib/${index % 20}/module-${index}.py`);
  const jobs = Array.from({ length: 100 }, (_, index) => `j${index}`);
  const job = (name, index) =>
    `  ${name}: { command: cat ${name} lib/19/module-1999.py; find lib -type f | wc -l, uploads: [lib, ${name}], requires: [${index ? 'j0: FAILED' : ''}] }`;
  write(share, {
    ...Object.fromEntries([...names, ...jobs].map((name) => [name, `${name}\n`])),
    'w.yaml': `jobs:\n${jobs.map(job).join('\n')}`,
  });
  const { stdout } = await share.client(['workflow', 'run', '--json', 'w.yaml']);
  expect(JSON.parse(stdout).jobs.map(({ state }) => state)).toEqual(['completed', ...Array(99).fill('skipped')]);
  expect(await output(share, 'job', 'logs', 'j0')).toBe('j0\nlib/19/module-1999.py\n2000\n');
  expect(bytesUnder(join(share.serverHome, '.local/state'))).toBeLessThan(2 ** 20);
});

test('empty folders are kept, links are followed, and a file may be named twice', async () => {
  const share = await serve();
  write(share, {
    'flow/out/': '',
    'flow/tree/a/b/': '',
    'flow/tree/nothing': '',
    'outside/': '',
    'flow/w.yaml': `jobs:
  all: { command: find . | LC_ALL=C sort; cat tree/link, uploads: { files: [tree/nothing], directories: [out, tree, ../outside] } }
  none: { command: test -d out, uploads: [out] }`,
  });
  const target = Buffer.from(`${share.clientHome}/caf\xe9`, 'latin1');
  writeFileSync(target, 'linked');
  symlinkSync(target, join(share.clientHome, 'flow/tree/link'));
  expect((await json(share, 'workflow', 'run', 'flow/w.yaml')).state).toBe('completed');
  expect(await output(share, 'job', 'logs', 'all')).toBe(
    '.\n./out\n./outside\n./tree\n./tree/a\n./tree/a/b\n./tree/link\n./tree/nothing\nlinked',
  );
});

test('two things may land at one path in two jobs, but not in one', async () => {
  const share = await serve();
  write(share, {
    'a/x': 'a',
    'b/x': 'b',
    'flow/x/': '',
    'flow/w.yaml': 'jobs:\n  a: { command: x, uploads: [../a/x] }\n  b: { command: x, uploads: [../b/x] }'.replaceAll(
      'command: x',
      'command: exit',
    ),
    'flow/bad.yaml': 'jobs:\n  a: { command: x, uploads: [../a/x, ../b/x] }\n  b: { command: x, uploads: [x, ../b/x] }',
  });
  const { folder } = await json(share, 'workflow', 'run', 'flow/w.yaml');
  expect(readdirSync(folder).map((name) => readFileSync(join(folder, name, 'x'), 'utf8'))).toEqual(['a', 'b']);
  expect(await share.client(['workflow', 'run', 'flow/bad.yaml'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/:2: jobs.a.uploads: two files would land as x\n.*:3: jobs.b.uploads: two files/),
  });
});

test('a name or a text that is not UTF-8 is refused, with its line', async () => {
  const share = await serve();
  write(share, {
    'lib/\ufffd': '',
    'w.yaml': 'jobs:\n  a: { command: x, uploads: [lib] }\n  b: { command: "echo \\udce9" }',
  });
  writeFileSync(Buffer.from(`${share.clientHome}/lib/\xe9`, 'latin1'), '');
  expect(await share.client(['workflow', 'run', 'w.yaml'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/:2: .*lib\/\\xe9 is not UTF-8.*\n.*:3: .*half a character/),
  });
});

test("a limit that the server refuses is named by the file's key, in the file's unit", async () => {
  const share = await serve(['--memory', '1g', '--cpus', '0.5', '--cpuset-cpus', '0']);
  write(share, {
    'w.yaml': `jobs:
  a: { command: x, resources: { max_memory: 4096, max_cpu: 110, cpu_cores: 1 } }
  b: { command: x, resources: { max_memory: 1 } }`,
  });
  const { stderr } = await share.client(['workflow', 'validate', 'w.yaml']);
  expect(stderr.match(/resources: [^.]*/g)).toEqual([
    "resources: max_memory 4 GiB is over the server's ceiling of 1 GiB",
    "resources: max_cpu 110% is over the server's ceiling of 50%",
    "resources: cpu_cores 1 is outside the server's ceiling of 0",
    'resources: max_memory 1 MiB is too little to start a command',
  ]);
  expect(stderr).not.toContain('--');
  expect(inFileTerms("this server can't enforce --write-bps: why")).toBe("this server can't enforce max_io_bps: why");
});

test.for([
  ['before it is read, to another size', 0, 2 ** 21],
  ['while it is read', 1, 2 ** 20],
])('a file that is saved again %s is not sent', async ([, piecesRead, size]) => {
  const path = join(temporaryFolder(), 'data');
  writeFileSync(path, Buffer.alloc(2 ** 20, 1));
  utimesSync(path, 1000, 1000);
  const uploads = new Uploads(dirname(path));
  await uploads.of({ uploads: [{ text: () => 'data' }], volumes: [] });
  const contents = uploads.contents();
  for (let count = 0; count < piecesRead; count++) await contents.next();
  writeFileSync(path, Buffer.alloc(size, 2));
  await expect(buffer(contents)).rejects.toThrow('changed while it was being uploaded');
});
