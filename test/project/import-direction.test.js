import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { launch, ROOT, temporaryFolder } from '../support/commands.js';

function check(files) {
  const root = temporaryFolder();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  return launch(process.execPath, [join(ROOT, 'scripts/check-imports.mjs'), root]).done;
}

test('both sides may import the protocol, and the library both sides', async () => {
  const result = await check({
    'index.ts': "export * from './client/a.js';\nexport * from './server/a.js';",
    'client/a.tsx': "import '../protocol/a.js';\nimport './server/status.js';",
    'server/deep/a.ts': "import { a } from '../../protocol/a.js';",
  });
  expect(result).toMatchObject({ status: 0, stderr: '' });
});

test.each([
  ['protocol/a.ts', "import { a } from '../server/a.js';"],
  ['protocol/log/a.ts', "export * from '../../client/a.js';"],
  ['server/a.ts', "import type { A } from '../client/a.js';"],
  ['server/a.ts', "import '../index.js';"],
  ['client/a.tsx', "await import('../server/a.js');"],
  ['client/a.ts', 'type A = import("../protocol/../server/a.js").A;'],
])('%s may not say %s', async (file, line) => {
  const result = await check({ [file]: `// first line\n${line}` });
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(`${file}:2: imports`) });
});

test('a new folder is no way round the check', async () => {
  const result = await check({ 'common/a.ts': '' });
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining('common/ is not a layer') });
});
