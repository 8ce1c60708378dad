// Models of filesystems that can't be had here, as changes to the handles of a real folder.
import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ChunkFiles } from '../../src/protocol/log/chunk-files.js';
import { LogReader } from '../../src/protocol/log/reader.js';
import { LogWriter } from '../../src/protocol/log/writer.js';
import { enableFileLocks, withFileLock } from '../../src/protocol/share/file-lock.js';
import { FileWriter } from '../../src/protocol/share/file-writer.js';
import { classify } from '../../src/protocol/share/filesystem.js';
import { writePage } from '../../src/server/lock/write-page.js';
import { openTemporaryFolder } from '../support/folders.js';

/** `change` gets each handle that the folder opens. */
async function model(type, change = () => {}) {
  const folder = await openTemporaryFolder();
  folder.filesystem = classify({ point: '/mnt', type, source: 'source', options: [] });
  for (const method of ['openFile', 'createFile']) {
    const real = folder[method].bind(folder);
    folder[method] = (...args) => real(...args).then((handle) => (change(handle), handle));
  }
  return folder;
}

test.for([65_536, 65_512, 8168])('a read that gives only %i bytes is not taken for the end', async (most) => {
  const folder = await model('9p', (handle) => {
    const read = handle.read.bind(handle);
    handle.read = async (...args) => ({ bytesRead: Math.min((await read(...args)).bytesRead, most) });
  });
  const data = randomBytes(200_000);
  const writer = await LogWriter.create(folder, 'log');
  for (let count = 0; count < 10; count++) writer.append([data]);
  await writer.end({ trim: true });
  const files = new ChunkFiles(folder, 'log', () => {});
  const reader = new LogReader(files);
  const same = [];
  let progress;
  do progress = await reader.poll((payload) => same.push(payload.equals(data)));
  while (progress === 'more');
  await files.close();
  expect([progress, same]).toEqual(['end', Array(10).fill(true)]);

  writeFileSync(join(folder.path, 'whole'), data);
  expect((await folder.readFile('whole', 2 ** 20)).equals(data)).toBe(true);
});

test.for(['beegfs', 'fuse.unknown'])(
  'a write is visible on %s, though it keeps writes until a sync call',
  async (type) => {
    const folder = await model(type, (handle) => {
      const [writev, held] = [handle.writev.bind(handle), []];
      handle.writev = async (parts, at) => (held.push([parts, at]), { bytesWritten: Buffer.concat(parts).length });
      handle.sync = handle.datasync = () => Promise.all(held.splice(0).map((write) => writev(...write)));
    });
    const writer = await FileWriter.create(folder, 'file', 4096, 0o644);
    await writer.write(0, [Buffer.from('hi')]);
    const seen = readFileSync(join(folder.path, 'file'));
    await writer.close();
    expect([seen.length, seen.toString('latin1', 0, 2)]).toEqual([4096, 'hi']);
  },
);

test.for([
  ['EAGAIN', 'new'],
  ['EIO', 'old'],
  ['EMFILE', 'old'],
])('a page that meets %s is not replaced, and then holds the %s text', async ([code, text]) => {
  const folder = await openTemporaryFolder();
  const path = join(folder.path, 'page');
  writeFileSync(path, 'old');
  const { ino } = statSync(path);
  const open = folder.openFile.bind(folder);
  let failures = 2;
  folder.openFile = (...args) =>
    failures-- > 0 ? Promise.reject(Object.assign(new Error(code), { code })) : open(...args);
  const failure = await writePage(folder, 'page', Buffer.from('new'), 0o644).catch((error) => error.code);
  expect([failure, statSync(path).ino, readFileSync(path, 'utf8')]).toEqual([
    text === 'old' ? code : undefined,
    ino,
    text,
  ]);
});

test("on MooseFS calls on one file take turns, also after a holder's death", async () => {
  const folder = await model('fuse.moosefs');
  await enableFileLocks(folder);
  symlinkSync('killed', join(folder.path, 'locks/file'));
  await withFileLock(folder, 'file', async () => {});
  const events = [];
  const call = async () => {
    events.push('in');
    await folder.list();
    events.push('out');
  };
  await Promise.all(Array.from({ length: 10 }, () => withFileLock(folder, 'file', call)));
  expect(events.join()).toBe(Array(10).fill('in,out').join());
});
