import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { summarize } from '../../bench/statistics.mjs';
import { hostEnvironment, launch, ROOT, temporaryFolder } from '../support/commands.js';

/** Runs a script of the project with one empty folder as its home and for its temporary files. */
async function runScript(file, args, input = '') {
  const home = temporaryFolder();
  const result = await launch(file, args, { cwd: ROOT, input, env: { ...hostEnvironment(home), TMPDIR: home } }).done;
  return { ...result, leftBehind: readdirSync(home) };
}

test("the demo runs a command, ends with the client's status, and leaves nothing behind", async () => {
  const result = await runScript(join(ROOT, 'scripts/demo'), [], 'echo hello; (exit 3)\n');
  expect(result).toMatchObject({ status: 3, stdout: 'hello\n', leftBehind: [] });
});

test('the benchmark prints every measure, and leaves nothing behind', async () => {
  const result = await runScript(process.execPath, ['bench/run.mjs', '--quick']);
  expect(result).toMatchObject({ status: 0, stderr: '', leftBehind: [] });
  expect(result.stdout.match(/ fake-cmd +[\d.]+ (ms|MiB\/s) +[\d.]+ \1 +3$/gm)).toHaveLength(4);
});

test('p99 is at the bad end, of times and of rates', () => {
  const values = Array.from({ length: 200 }, (_, index) => 200 - index);
  expect(summarize(values)).toEqual({ median: 100, p99: 198 });
  expect(summarize(values, true)).toEqual({ median: 101, p99: 3 });
});
