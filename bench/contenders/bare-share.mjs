// This process is the near side of the bare share, and bare-peer.mjs the far side.
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { environment, launch } from '../support/processes.mjs';
import { milliseconds } from '../support/sampling.mjs';
import { bareFiles, PAGE } from './bare-files.mjs';

const PEER = fileURLToPath(new URL('bare-peer.mjs', import.meta.url));

export async function startBareShare({ defer, newPlace }) {
  const { home, near, far } = newPlace();
  for (const name of ['ping', 'pong']) writeFileSync(join(near.dir, name), Buffer.alloc(PAGE));
  const files = bareFiles(near.dir, 'ping', 'pong');
  defer(files.close);
  const peer = launch(defer, [...far.enter, process.execPath, PEER, far.dir], {
    env: environment(home),
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  const answer = () => peer.unlessEnded(once(peer.child, 'message'));
  const ask = (...message) => (peer.child.send(message), answer());
  await answer();

  const pingPong = (line) => () => ({
    beginTurn: (count) => ask('pong', count, line),
    sample: () => milliseconds(files.ping),
  });
  let transfers = 0;
  const transfer = (write, read) => () => ({
    async move(mebibytes) {
      const name = `bulk.${transfers++}`;
      const took = await milliseconds(async () => (await write(name, mebibytes), read(name, mebibytes)));
      rmSync(join(near.dir, name));
      return took;
    },
  });
  return {
    echo: pingPong(),
    command: pingPong('true'),
    download: transfer((...args) => ask('write', ...args), files.read),
    upload: transfer(files.write, (...args) => ask('read', ...args)),
  };
}
