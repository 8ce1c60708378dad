import { appendFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { KIND, makeHosts } from './support/hosts.js';
import { timeAnswer, untilQuiet } from './support/stalls.js';

test('the hosts cache apart, and waiting for a cache counts as a stall', async ({ skip }) => {
  skip(KIND === 'smb', 'its cache lasts a second at most');
  await untilQuiet();
  const { a, b } = makeHosts();
  const sizeSeen = () => statSync(`${b.dir}/file`).size;
  writeFileSync(`${b.dir}/file`, '');
  expect(sizeSeen()).toBe(0);
  const append = () => appendFileSync(`${a.dir}/file`, 'x');
  const timing = await timeAnswer(append, () => expect.poll(sizeSeen).toBe(1));
  expect(timing, JSON.stringify(timing)).toMatchObject({ stalled: true });
});
