import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Fences, SharedOutput } from '../../src/server/shell/live/output.ts';
import { readReport } from '../../src/server/shell/snapshot/sandbox.ts';

const listing = (value) => `\0listing\0x='${value}'\n\0/\n\0${'0022\n'}\0whole\0`;

const cut = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size));
const read = (text, size = text.length) => readReport(Readable.from(cut(Buffer.from(text), size)));

test('a report reads the same wherever its pipe cuts it, and a listing that was begun again counts once', async () => {
  const text = listing('old') + listing('cut').slice(0, -8) + listing('é\nwhole\nlisting');
  const statements = { 'variable x': "unset -v x; x='é\nwhole\nlisting'" };
  for (let size = 1; size <= text.length; size++)
    expect((await read(text, size)).shellReport.changes.statements).toEqual(statements);
});

test('a report that was cut short changes nothing', async () => {
  const [first, second] = [listing('old'), listing('new')];
  for (let length = 0; length < second.length - 1; length++) {
    expect(await read(first + second.slice(0, length))).toEqual({});
    expect(await read(first.slice(0, length) + second)).toEqual({});
  }
});

test('a report that is far too large gives a hint', async () => {
  const report = await read(listing('') + listing('x'.repeat(7 * 2 ** 20)), 65_536);
  expect(report).toEqual({ hint: expect.stringMatching(/over 768 ?KiB/) });
});

test('fences are taken out of any output, wherever it is cut, and each is reached after the bytes before it', async () => {
  const bytes = fc.uint8Array({ min: 0x1b, max: 0x20, maxLength: 60 }).map((array) => Buffer.from(array));
  const property = fc.asyncProperty(
    fc.array(bytes, { maxLength: 5 }),
    fc.integer({ min: 1, max: 70 }),
    async (lines, size) => {
      const [source, fences] = [new PassThrough(), new Fences()];
      const output = new SharedOutput(source, '', fences);
      for (const line of lines) {
        const [reader, fence] = [new PassThrough(), fences.next()];
        output.sendTo([reader]);
        const reached = output.reached(fence);
        for (const piece of cut(Buffer.concat([line, fence.bytes]), size)) source.write(piece);
        await reached;
        expect(await buffer(reader.end())).toEqual(line);
      }
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 300 });
});
