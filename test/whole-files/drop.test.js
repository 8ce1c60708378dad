import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Folder } from '../../src/protocol/share/folder.js';
import { DropByWholeFiles } from '../../src/server/drop/whole-files.js';
import { makeShare } from '../support/commands.js';

test('on a mount that remembers sizes, a script is given only once two fresh listings have shown it the same', async () => {
  const { dir, serverEnv } = makeShare();
  for (const name of ['HOME', 'XDG_STATE_HOME']) vi.stubEnv(name, serverEnv[name]);
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers().unstubAllEnvs());
  mkdirSync(join(dir, 'drop'));
  const share = await Folder.open(dir);
  share.filesystem = { ...share.filesystem, listingRefresh: 'touch' };
  const place = await DropByWholeFiles.open({ share, log() {}, knowsJob: () => false, isOutranked: () => false });
  await place.start();
  async function readAfter(ms, text) {
    if (text) writeFileSync(join(dir, 'drop/a.sh'), text);
    vi.advanceTimersByTime(ms);
    await place.list();
    return (await place.readScript('a.sh'))?.toString();
  }
  expect([await readAfter(0, 'rm -r out'), await readAfter(3000)]).toEqual([undefined, undefined]);
  expect([await readAfter(3000, 'rm -r out/tmp'), await readAfter(6000)]).toEqual([undefined, 'rm -r out/tmp']);
  await Promise.all([place.close(), share.close()]);
});
