// The transport beneath TLS, on the model and on fake timers.
import { createHash, randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Spool } from '../../src/common/spool.js';
import { Inbox } from '../../src/protocol/files/inbox.js';
import { Outbox, wantsRings } from '../../src/protocol/files/outbox.js';
import { SegmentDuplex } from '../../src/protocol/files/segment-duplex.js';
import { LARGEST_PAYLOAD, decodeSegment, encodeSegment, parseSegmentName } from '../../src/protocol/files/segment.js';
import { FolderModel } from './model.js';

const SEED = 23;
const SESSION = '0123456789abcdef';
const PROFILES = {
  synchronised: { cachesListings: false, delaysWrites: true },
  mount: { cachesListings: true, delaysWrites: false },
  cachingMount: { cachesListings: true, delaysWrites: true },
};
const digest = (parts) => parts.reduce((hash, part) => hash.update(part), createHash('sha1')).digest('hex');

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
afterEach(() => vi.useRealTimers());

async function until(holds) {
  for (let step = 0; step < 2000 && !holds(); step++) await vi.advanceTimersByTimeAsync(250);
}

/** Both ends of one session. Each has its `stream`, what it has `received`, and what it was `told`. */
async function connect(model) {
  const { failsCalls } = model.faults;
  model.faults.failsCalls = false;
  const made = Promise.all(model.sides.map((side, index) => side.makeInbox(`to-${index}`)));
  await vi.advanceTimersByTimeAsync(100 + 3 * model.faults.delayMs);
  await made;
  model.faults.failsCalls = failsCalls;
  return model.sides.map((side, index) => {
    const end = { side, received: [], told: new Set(), ended: false };
    const tell = (error) => end.told.add(error.code);
    const outbox = new Outbox(side, `to-${1 - index}`, SESSION, tell);
    outbox.rings = wantsRings(model.sides[1 - index]);
    end.stream = new SegmentDuplex(outbox)
      .on('data', (data) => end.received.push(data))
      .on('end', () => (end.ended = true));
    end.inbox = new Inbox(side, `to-${index}`, {
      recipientOf: (session) => (session === SESSION ? end.stream : undefined),
      recipients: () => [end.stream],
      slowestPollMs: () => 1000,
      listed() {},
      idle() {},
      trouble: tell,
      cannotRemove: tell,
    });
    return end;
  });
}

async function disconnect(ends) {
  const closed = Promise.all(ends.flatMap(({ inbox, stream }) => [inbox.close(), stream.outbox.abandon()]));
  await vi.advanceTimersByTimeAsync(2000);
  await closed;
  vi.clearAllTimers();
}

const isSegment = (key) => parseSegmentName(key.split('/')[1]) !== undefined;

test('whatever the folder does, each side gets exactly what the other wrote, and received files are removed', async () => {
  const switches = ['halves', 'duplicates', 'bringsBack', 'failsCalls', 'ignoresCase', 'refusesDeletes'];
  const faults = fc.record({
    delayMs: fc.constantFrom(0, 300, 10_000),
    ...Object.fromEntries(switches.map((name) => [name, fc.boolean()])),
  });
  const profile = fc.constantFrom(...Object.values(PROFILES));
  const write = fc.record({
    side: fc.nat(1),
    bytes: fc.constantFrom(1, 100, 5000, 300_000),
    pauseMs: fc.constantFrom(0, 10, 700),
  });
  const cases = [
    fc.nat(),
    faults,
    fc.tuple(profile, profile),
    fc.array(write, { minLength: 1, maxLength: 25, size: 'max' }),
  ];
  const holds = async (seed, chosen, profiles, writes) => {
    const ends = await connect(new FolderModel(seed, { ...chosen }, profiles));
    const sent = [[], []];
    for (const { side, bytes, pauseMs } of writes) {
      sent[side].push(randomBytes(bytes));
      ends[side].stream.write(sent[side].at(-1));
      await vi.advanceTimersByTimeAsync(pauseMs);
    }
    for (const { stream } of ends) stream.end();
    await until(() => ends.every(({ ended }) => ended));
    expect(ends.map(({ ended, received }) => [ended, digest(received)])).toEqual(
      sent.toReversed().map((parts) => [true, digest(parts)]),
    );
    const left = () => ends.flatMap(({ side }) => side.segments.filter(isSegment));
    const isTidy = !chosen.refusesDeletes && !chosen.bringsBack && !chosen.failsCalls;
    await until(() => !isTidy || left().length === 0);
    expect(isTidy ? left() : []).toEqual([]);
    expect(ends.map(({ told }) => told.has('EPERM') || (chosen.refusesDeletes && told.has('EIO')))).toEqual([
      chosen.refusesDeletes,
      chosen.refusesDeletes,
    ]);
    await disconnect(ends);
  };
  await fc.assert(fc.asyncProperty(...cases, holds), { seed: SEED, numRuns: 120, endOnFailure: true });
});

test.for([
  ['plenty of room', Infinity, 'mount'],
  ['room for one segment of two', LARGEST_PAYLOAD + 2 ** 20, 'mount'],
  ['less room than a segment', 2 ** 20, 'synchronised'],
])('a long stream arrives whole with %s', async ([, room, kind]) => {
  const model = new FolderModel(SEED, { delayMs: 200, failsCalls: true }, [PROFILES[kind], PROFILES[kind]]);
  const [writer, reader] = await connect(model);
  writer.side.room = room;
  const sent = Array.from({ length: 31 }, () => randomBytes(2 ** 20));
  for (const part of sent) writer.stream.write(part);
  writer.stream.end();
  await until(() => reader.ended);
  expect(digest(reader.received)).toBe(digest(sent));
  await disconnect([writer, reader]);
});

test('a full folder holds the writer up, and says so, until there is room', async () => {
  const model = new FolderModel(SEED, { delayMs: 100 }, [PROFILES.mount, PROFILES.mount]);
  const [writer, reader] = await connect(model);
  writer.side.room = 2 * 64;
  const sent = randomBytes(5 * LARGEST_PAYLOAD);
  writer.stream.end(sent);
  await vi.advanceTimersByTimeAsync(60_000);
  expect([writer.told.has('ENOSPC'), writer.stream.writableLength, reader.received]).toEqual([true, sent.length, []]);
  writer.side.room = Infinity;
  await until(() => reader.ended);
  expect(digest(reader.received)).toBe(digest([sent]));
  await disconnect([writer, reader]);
});

test.for([
  ['EBADF', 50, 'hello'],
  ['EINVAL', 4, 'hello'],
  ['EACCES', Infinity, 'EACCES'],
])('a write that fails with %s, %d times, ends in "%s"', async ([code, times, expected]) => {
  const ends = await connect(new FolderModel(SEED, { delayMs: 0 }, [PROFILES.mount, PROFILES.mount]));
  const [{ side, stream }, reader] = ends;
  const write = side.write.bind(side);
  side.write = (...args) => (times-- > 0 ? Promise.reject(Object.assign(new Error(code), { code })) : write(...args));
  stream.on('error', () => {}).end('hello');
  await until(() => reader.ended || stream.errored);
  expect(stream.errored?.code ?? reader.received.join('')).toBe(expected);
  await disconnect(ends);
});

test('a doorbell that a writer has left empty still brings what follows, and is mended', async () => {
  const ends = await connect(new FolderModel(SEED, { delayMs: 0 }, [PROFILES.mount, PROFILES.mount]));
  const [writer, reader] = ends;
  const emptyDoorbell = () => {
    reader.side.files.set('to-1/doorbell', Buffer.alloc(0));
    return reader.side
      .refresh('to-1')
      .then(() => Promise.all([reader.side.list('to-1'), vi.advanceTimersByTimeAsync(20)]));
  };
  await emptyDoorbell();
  writer.stream.write('hello');
  await vi.advanceTimersByTimeAsync(5000);
  expect(reader.received.join('')).toBe('hello');
  await emptyDoorbell();
  await vi.advanceTimersByTimeAsync(60_000);
  reader.side.calls.writes = 0;
  await vi.advanceTimersByTimeAsync(600_000);
  expect(reader.side.calls.writes).toBe(0);
  await disconnect(ends);
});

test('an idle pair of mounts writes only to look past the cache three times an hour', async () => {
  const ends = await connect(new FolderModel(SEED, { delayMs: 0 }, [PROFILES.mount, PROFILES.mount]));
  for (const { stream } of ends) stream.write('hello');
  await vi.advanceTimersByTimeAsync(10_000);
  for (const { side } of ends) side.calls.writes = 0;
  await vi.advanceTimersByTimeAsync(3_630_000);
  expect(ends.map(({ side }) => side.calls.writes)).toEqual([6, 6]);
  await disconnect(ends);
});

test('a steady trickle takes five segments a second', async () => {
  const ends = await connect(new FolderModel(SEED, { delayMs: 0 }, [PROFILES.synchronised, PROFILES.synchronised]));
  for (let tick = 0; tick < 2000; tick++) {
    ends[0].stream.write('.');
    await vi.advanceTimersByTimeAsync(10);
  }
  expect(ends[1].stream.taken).toBeLessThanOrEqual(20 + 20 * 5 + 1);
  await disconnect(ends);
});

test('a segment is taken only whole, unchanged and under its own name', () => {
  const flags = fc.record({ isLast: fc.boolean(), wantsRings: fc.boolean(), ringsOnce: fc.boolean() });
  const holds = (number, set, bytes, place) => {
    const { name, parts } = encodeSegment(SESSION, number, set, [Buffer.from(bytes)]);
    const [parsed, file] = [parseSegmentName(name), Buffer.concat(parts)];
    expect(decodeSegment(parsed, Buffer.concat([file, file]))).toEqual({ ...set, payload: Buffer.from(bytes) });
    expect(decodeSegment({ ...parsed, number: number + 1 }, file)).toBeUndefined();
    expect(decodeSegment(parsed, file.subarray(0, place % file.length))).toBeUndefined();
    file[place % file.length] ^= 1;
    expect(decodeSegment(parsed, file)).toBeUndefined();
  };
  fc.assert(fc.property(fc.nat(), flags, fc.uint8Array(), fc.nat(), holds), { seed: SEED });
});

test.for([
  `${SESSION}.1.2.sync-conflict-1`,
  `.syncthing.${SESSION}.1.2.tmp`,
  `${SESSION}.1.9999999`,
  `${SESSION}.-1.2`,
])('%s is no segment', (name) => expect(parseSegmentName(name)).toBeUndefined());

test('a spool gives back what it was given, in order, from memory and from disk', () => {
  const spool = new Spool('throw');
  const [given, taken] = [[], []];
  for (let label = 0; label < 60; label++) {
    given.push({ label, data: randomBytes(label % 7 === 0 ? 3 : 2 ** 20) });
    spool.add(label, given.at(-1).data);
    if (label % 5 === 0) taken.push(spool.take());
  }
  for (let next; (next = spool.take());) taken.push(next);
  const summary = (entries) => entries.map(({ label, data }) => [label, digest([data])]);
  expect(summary(taken)).toEqual(summary(given));
});

test("a spool whose folder can't be written keeps the rest in memory, or says why not", () => {
  vi.stubEnv('TMPDIR', '/nonexistent');
  const [patient, strict, data] = [new Spool('keep-in-memory'), new Spool('throw'), randomBytes(9 * 2 ** 20)];
  patient.add(0, data);
  expect(patient.take().data).toBe(data);
  expect(() => strict.add(0, data)).toThrow(/can't be kept in \/nonexistent[^]*TMPDIR/);
  vi.unstubAllEnvs();
});
