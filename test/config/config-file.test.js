import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readConfigFile } from '../../src/server/config/file.js';
import { makeShare, temporaryFolder } from '../support/commands.js';

function saved(content, folder = temporaryFolder()) {
  writeFileSync(join(folder, 'config.yaml'), content);
  return join(folder, 'config.yaml');
}

const SAMPLE = `version: 1
max_cmds: 4
trust-folder: yes
limits: { memory: 1.5GiB, pids-limit: 64 }
profiles:
  base: &base
    extends: strict
    limits: { timeout: 2h, cpus: 0.5 }
    environment: { VERSION: 3.10, COUNTRY: NO, NAME: é中 }
  wide:
    extends: base
    limits: { cpus: 4 }
    readable: /data
  copy: { <<: *base, network: host }
`;

test('a file gives options and profiles, with texts as they were written', async () => {
  const environment = { VERSION: '3.10', COUNTRY: 'NO', NAME: 'é中' };
  const base = { base: 'strict', limits: { timeout: 7200, cpus: 0.5 }, environment };
  expect(await readConfigFile(saved(SAMPLE))).toEqual({
    version: '1',
    maxCmds: 4,
    trustFolder: true,
    limits: { memory: 1.5 * 2 ** 30, pidsLimit: 64 },
    profiles: {
      base,
      wide: { ...base, limits: { timeout: 7200, cpus: 4 }, readable: ['/data'] },
      copy: { ...base, network: 'host' },
    },
  });
});

test.for([
  ['a BOM', Buffer.from(`\ufeff${SAMPLE}`)],
  ['CRLF', Buffer.from(SAMPLE.replaceAll('\n', '\r\n'))],
  ['UTF-16', Buffer.from(`\ufeff${SAMPLE.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${SAMPLE}`, 'utf16le').swap16()],
])('a file saved with %s reads the same', async ([, bytes]) => {
  expect(await readConfigFile(saved(bytes))).toEqual(await readConfigFile(saved(SAMPLE)));
});

test('every error comes at once, with its file, its line and the nearest name', async () => {
  const share = makeShare();
  const path = saved(
    'max_cmd: 3\ndriver: bubblewarp\nprofile: mll\nprofiles:\n  ml:\n    limits: { memory: lots, cpu: 1 }\n    image: -v\n  a: { extends: b }\n  b: { extends: a }\n',
  );
  const { status, stderr } = await share.launchServer(['--config', path]).done;
  expect(status).toBe(2);
  expect(stderr.trimEnd().split('\n')).toEqual(
    [
      ':1: max_cmd: unknown key; did you mean max_cmds?',
      ':2: driver: there is no driver named "bubblewarp"; did you mean bubblewrap?',
      ':3: profile: there is no profile "mll"; did you mean ml?',
      ':6: profiles.ml.limits.memory: expected a size',
      ':6: profiles.ml.limits.cpu: unknown key; did you mean cpus?',
      ':7: profiles.ml.image: expected a name',
      ':9: profiles.b.extends: the profiles extend each other: a -> b -> a',
    ].map((text) => expect.stringContaining(path + text)),
  );
});

const bomb = Array.from(
  { length: 12 },
  (_, level) => `  p${level + 1}: &p${level + 1} { <<: [${Array(9).fill(`*p${level}`)}] }`,
);

test.for([
  ['tabs', 'limits:\n\tmemory: 1g\n', ':2: YAML does not allow tabs'],
  ['a key set twice', 'max_cmds: 1\nmax-cmds: 2\n', ':2: max-cmds: it is also set on line 1'],
  ['a later version', 'version: 2\n', 'this fake-cmd reads version 1'],
  ['a huge file', `#${' '.repeat(2 ** 20)}`, 'over the limit of 1 MiB'],
  ['deep nesting', `limits: ${'['.repeat(20_000)}`, /nested too deeply|:1: /],
  [
    'aliases that multiply',
    `profiles:\n  p0: &p0 { network: none }\n${bomb.join('\n')}\n`,
    'with its aliases written out it is over',
  ],
  ['a merge of itself', 'limits: &a { <<: *a }\n', 'merges are nested more than'],
])('%s is a clear error', async ([, text, complaint]) => {
  await expect(readConfigFile(saved(text))).rejects.toThrow(complaint);
});

test('no change to a file gives anything but settings or a usage error', async () => {
  const folder = temporaryFolder();
  const edits = fc.array(
    fc.tuple(fc.nat(SAMPLE.length), fc.nat(8), fc.stringMatching(/^[-:[\]{}&*<!|>'"#?, \na1]{0,4}$/)),
    { maxLength: 4 },
  );
  const property = fc.asyncProperty(edits, async (given) => {
    const text = given.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), SAMPLE);
    expect(
      await readConfigFile(saved(text, folder)).then(
        () => 'usage',
        (error) => error.kind ?? error,
      ),
    ).toBe('usage');
  });
  await fc.assert(property, { seed: 20_261_220, numRuns: 400 });
});

test('a flag wins over a variable, which wins over the file', async () => {
  const config = saved('max_cmds: 3\nlimits: { memory: 300m, pids_limit: 30 }\n');
  const env = { FAKE_CMD_CONFIG: config, FAKE_CMD_MAX_CMDS: '2', FAKE_CMD_MEMORY: '200m' };
  const log = (await makeShare().startServer(['--memory', '100m'], { env })).stdout();
  for (const text of ['2 commands at once', 'memory: 100 MiB', 'processes: 30']) expect(log).toContain(text);
});

test('a bad variable is named', async () => {
  const { done } = makeShare().launchServer([], { env: { FAKE_CMD_TRUST_FOLDER: 'maybe' } });
  expect(await done).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('FAKE_CMD_TRUST_FOLDER: expected true or false'),
  });
});
