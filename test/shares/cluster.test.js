// For the cluster filesystems, which run at this machine's own speed.
import { randomBytes } from 'node:crypto';
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { createChunk } from '../../src/protocol/log/upcoming-chunks.js';
import { PAGE } from '../../src/protocol/share/calls.js';
import { FileReader } from '../../src/protocol/share/file-reader.js';
import { Folder } from '../../src/protocol/share/folder.js';
import { ServerTransport } from '../../src/server/sessions/transport.js';
import { json } from '../support/jobs.js';
import { KIND, makeHosts, serveOn } from './support/hosts.js';
import { streamWithoutStall } from './support/stalls.js';

/** Longer than their caches of attributes, and than the server's close polling of a session. */
const IDLE_MS = process.env.BRIEF ? 4000 : 61_000;
const STALL_MS = 1000;

async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

test('no command takes a second, in a new session or an old one, and after idling as well', async () => {
  const { near } = await serveOn('a');
  const session = near.launchClient([]);
  let stdout = '';
  const line = (text) => {
    session.child.stdin.write(`echo ${text}\n`);
    stdout += `${text}\n`;
    return expect.poll(session.stdout, { interval: 5 }).toBe(stdout);
  };
  const oneShot = async () => {
    // The command is silent at first, so that the client is already polling its log when the first write comes.
    expect(await near.client(['--', 'sleep 0.05; echo hi'])).toMatchObject({ status: 0, stdout: 'hi\n', stderr: '' });
  };
  await line('warm');
  await oneShot();

  for (const [when, idleMs] of Object.entries({ 'at first': 0, 'after idling': IDLE_MS })) {
    await sleep(idleMs);
    for (let round = 1; round <= 4; round++) {
      expect.soft(await timed(() => line(round)), `line ${round} ${when}`).toBeLessThan(STALL_MS);
      expect.soft(await timed(oneShot), `one-shot ${round} ${when}`).toBeLessThan(STALL_MS);
    }
  }
});

test('a write to a new log shows at the next read on the other mount', async () => {
  const { a, b } = makeHosts();
  const [writing, reading] = await Promise.all([Folder.open(a.dir), Folder.open(b.dir)]);
  // Several logs, since a cache may expire between one's two reads.
  for (const log of ['one', 'two', 'three']) {
    const writer = await createChunk(writing, log, 0);
    const reader = new FileReader(reading, `${log}.0`);
    const firstByte = () => reader.read(0, PAGE, (page) => page[0]);
    expect(await firstByte()).toBe(0);
    await writer.write(0, [Buffer.of(7)]);
    expect(await firstByte()).toBe(7);
    await Promise.all([writer.close(), reader.close()]);
  }
  await Promise.all([writing.close(), reading.close()]);
});

test('a client whose log has 64 KiB, as in 0.1.0, gets a reply log of exactly that size', async () => {
  const { a } = makeHosts();
  mkdirSync(`${a.dir}/session`);
  writeFileSync(`${a.dir}/session/command.0`, Buffer.alloc(65_536));
  const sessions = await Folder.open(a.dir);
  const transport = await ServerTransport.open(sessions, 'session', () => {});
  expect(statSync(`${a.dir}/session/reply.0`).size).toBe(65_536);
  await transport.close();
  await sessions.close();
});

test('30 MiB go both ways unchanged and with no stall, and doctor names the filesystem', async () => {
  const { near } = await serveOn('a');
  const input = randomBytes(30 * 2 ** 20);
  // A stall comes of a race, which one stream may win.
  for (let round = 0; round < 4; round++) {
    const { status, stderr, bytes } = await streamWithoutStall(near, input);
    expect({ status, stderr, same: bytes.equals(input) }).toEqual({ status: 0, stderr: '', same: true });
  }
  expect(await json(near, 'doctor')).toContainEqual(
    expect.objectContaining({ check: 'filesystem', verdict: 'ok', detail: `fuse.${KIND}, on the network` }),
  );
});
