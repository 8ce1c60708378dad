import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DamagedLogError, LogReader, PATIENCE_MS } from '../../src/protocol/log/reader.js';
import { HEADER, LARGEST_PAYLOAD, STREAM_PAYLOAD, chunkSize, recordSize } from '../../src/protocol/log/record.js';
import { LogWriter } from '../../src/protocol/log/writer.js';
import { openTemporaryFolder } from '../support/folders.js';

const SEEDED = { seed: 20_261_220, numRuns: 60 };

const sizes = fc.oneof(
  { weight: 6, arbitrary: fc.nat(300) },
  { weight: 3, arbitrary: fc.nat(20_000) },
  { weight: 1, arbitrary: fc.nat(LARGEST_PAYLOAD) },
);
const payloads = fc
  .tuple(sizes, fc.nat(255))
  .map(([size, byte]) => Buffer.alloc(size, Buffer.from([byte, size & 255, 0])));
const batches = fc.array(fc.array(payloads, { minLength: 1, maxLength: 4 }), { minLength: 1, maxLength: 6 });

/** The chunks that the real writer makes of these batches. */
async function written(folder, name, given) {
  const writer = await LogWriter.create(folder, name);
  for (const batch of given) {
    for (const payload of batch) writer.append([payload]);
    await writer.drain();
  }
  await writer.end();
  const count = readdirSync(folder.path).filter((file) => file.startsWith(`${name}.`)).length;
  return Array.from({ length: count }, (_, chunk) => readFileSync(join(folder.path, `${name}.${chunk}`)));
}

/** Polls until the end, damage, or the last poll. Time passes a second each poll, unless it is told otherwise. */
async function readThrough(view, { polls, complete = false, tick = () => 1000 }) {
  let now = 0;
  const source = {
    read: async (chunk, position, length, use) => use(view(chunk, position, length)),
    describe: (chunk) => `chunk ${chunk}`,
  };
  const reader = new LogReader(source, 0, () => now);
  if (complete) reader.expectEnd();
  const records = [];
  try {
    for (let poll = 0; poll < polls; poll++, now += tick(poll)) {
      if ((await reader.poll((payload) => records.push(Buffer.from(payload)))) === 'end')
        return { records, outcome: 'end' };
    }
    return { records, outcome: 'waiting' };
  } catch (error) {
    if (!(error instanceof DamagedLogError)) throw error;
    return { records, outcome: error.message };
  }
}

const honest = (chunks) => (chunk, position, length) => chunks[chunk].subarray(position, position + length);
const same = (records, expected) =>
  records.length === expected.length && records.every((record, index) => record.equals(expected[index]));

const faults = fc.array(
  fc.record({
    kind: fc.constantFrom('late', 'torn', 'zeros', 'repeated', 'short', 'none'),
    from: fc.nat(6000),
    span: fc.nat(70_000),
  }),
  { maxLength: 80, size: 'max' },
);

function distort(bytes, { kind, from, span }, previous) {
  const copy = Buffer.from(bytes);
  const start = Math.min(from, copy.length);
  if (kind === 'late') return copy.fill(0, start);
  if (kind === 'torn') return copy.fill(0, start, Math.min(start + span, copy.length));
  if (kind === 'zeros') return copy.fill(0);
  if (kind === 'short') return copy.subarray(0, start);
  return kind === 'repeated' ? previous : copy;
}

test('torn, zero-filled, late, short and repeated reads yield exactly what was written', async () => {
  const folder = await openTemporaryFolder();
  let run = 0;
  const property = fc.asyncProperty(batches, faults, async (given, plan) => {
    const read = honest(await written(folder, `log${run++}`, given));
    const waiting = [...plan];
    let previous = Buffer.alloc(0);
    const view = (...where) =>
      (previous = waiting.length > 0 ? distort(read(...where), waiting.shift(), previous) : read(...where));
    const { records, outcome } = await readThrough(view, { polls: 400, tick: () => 20 });
    expect(outcome).toBe('end');
    expect(same(records, given.flat())).toBe(true);
  });
  await fc.assert(property, SEEDED);
});

test('a writer cut off in mid-batch is waited for, however long, whichever of its pages arrived', async () => {
  const folder = await openTemporaryFolder();
  let run = 0;
  const small = fc.array(
    fc.uint8Array({ minLength: 1, maxLength: 3000, size: 'max' }).map((bytes) => Buffer.from(bytes)),
    { minLength: 1, maxLength: 8 },
  );
  const property = fc.asyncProperty(
    small,
    small,
    fc.nat(),
    fc.integer({ min: 1, max: 4096 }),
    async (flushed, cutOff, where, span) => {
      const [chunk] = await written(folder, `log${run++}`, [flushed, cutOff]);
      const sizeOf = (records) => records.reduce((sum, { length }) => sum + recordSize(length), 0);
      const hole = sizeOf(flushed) + (where % sizeOf(cutOff));
      chunk.fill(0, hole, hole + span).fill(0, sizeOf(flushed) + sizeOf(cutOff));
      const { records, outcome } = await readThrough(honest([chunk]), { polls: 30, tick: () => 3_600_000 });
      expect(outcome).toBe('waiting');
      expect(records.length).toBeGreaterThanOrEqual(flushed.length);
      expect(same(records, [...flushed, ...cutOff].slice(0, records.length))).toBe(true);
    },
  );
  await fc.assert(property, SEEDED);
});

test('a changed byte is named as damage, and nothing after it is yielded', async () => {
  const folder = await openTemporaryFolder();
  let run = 0;
  const small = fc.array(
    fc.uint8Array({ maxLength: 5000, size: 'max' }).map((bytes) => Buffer.from(bytes)),
    { minLength: 1, maxLength: 8 },
  );
  const property = fc.asyncProperty(
    small,
    fc.nat(),
    fc.nat(),
    fc.integer({ min: 1, max: 255 }),
    async (given, which, where, bits) => {
      const [chunk] = await written(
        folder,
        `log${run++}`,
        given.map((payload) => [payload]),
      );
      const victim = which % given.length;
      const start = given.slice(0, victim).reduce((sum, { length }) => sum + recordSize(length), 0);
      chunk[start + (where % (HEADER + given[victim].length))] ^= bits;
      const { records, outcome } = await readThrough(honest([chunk]), { polls: 60 });
      expect(outcome).toMatch(`chunk 0 is damaged: a record fails its check at byte ${start}`);
      expect(same(records, given.slice(0, victim))).toBe(true);
    },
  );
  await fc.assert(property, SEEDED);
});

test('a blank stretch is waited for until the log is known to be complete, and is then damage', async () => {
  const chunks = await written(await openTemporaryFolder(), 'log', [[Buffer.from('one')], [Buffer.from('two')]]);
  chunks[0].fill(0, recordSize(3));
  const slowly = { polls: 10, tick: () => PATIENCE_MS };
  expect((await readThrough(honest(chunks), slowly)).outcome).toBe('waiting');
  expect((await readThrough(honest(chunks), { ...slowly, complete: true })).outcome).toMatch(
    'a record is missing at byte 32',
  );
});

test('a chunk that was cut short is named', async () => {
  const chunks = await written(await openTemporaryFolder(), 'log', [[Buffer.alloc(9000, 1)]]);
  const { outcome } = await readThrough(honest([chunks[0].subarray(0, 5000)]), { polls: 20 });
  expect(outcome).toMatch('the file is cut short at byte 0');
});

test('every chunk has its fixed size, also one that a large record skips', async () => {
  const chunks = await written(await openTemporaryFolder(), 'log', [Array(6).fill(Buffer.alloc(LARGEST_PAYLOAD, 7))]);
  expect(chunks.map(({ length }) => length)).toEqual([0, 1, 2].map(chunkSize));
});

test('little of a stream is read twice, and waiting at its end costs a page a poll', async () => {
  const stream = Array.from({ length: 60 }, () => Buffer.alloc(STREAM_PAYLOAD + 36, 1));
  const chunks = await written(await openTemporaryFolder(), 'log', [stream]);
  const lengths = [];
  const counting = (view) => (chunk, position, length) => (lengths.push(length), view(chunk, position, length));
  expect((await readThrough(counting(honest(chunks)), { polls: 100 })).outcome).toBe('end');
  expect(lengths.reduce((sum, length) => sum + length)).toBeLessThan(1.15 * 60 * STREAM_PAYLOAD);

  chunks[2].fill(0, 2 * recordSize(STREAM_PAYLOAD + 36));
  const { records } = await readThrough(counting(honest(chunks)), { polls: 8, tick: () => 0 });
  expect(records).toHaveLength(6);
  expect(lengths.slice(-3)).toEqual([4096, 4096, 4096]);
});
