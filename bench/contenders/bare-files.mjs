// The least that files can do: no encryption, no framing, no container, and no thought for an idle processor.
import { execFileSync } from 'node:child_process';
import { closeSync, constants, fdatasyncSync, openSync, readSync, statfsSync, writeSync } from 'node:fs';
import { join } from 'node:path';

export const PAGE = 4096;
const POLL_MS = 1;
const PATIENCE_MS = 30_000;
/** NFS, SMB (three numbers), FUSE, Lustre, Ceph, GPFS and 9P. */
const NETWORK_TYPES = [0x6969, 0x517b, 0xff534d42, 0xfe534d42, 0x65735546, 0xbd00bd0, 0xc36400, 0x47504653, 0x1021997];

export function bareFiles(dir, ownName, otherName) {
  const remote = NETWORK_TYPES.includes(statfsSync(dir).type);
  const own = openSync(join(dir, ownName), 'r+');
  const other = openSync(join(dir, otherName), constants.O_RDONLY | (remote ? constants.O_DIRECT : 0));
  // O_DIRECT needs a buffer that begins on a page.
  const page = Buffer.from(new WebAssembly.Memory({ initial: 1 }).buffer, 0, PAGE);
  const [sent, block] = [Buffer.alloc(4), Buffer.alloc(2 ** 20)];
  const never = new Int32Array(new SharedArrayBuffer(4));
  let count = 0;

  function send() {
    sent.writeUInt32LE(count);
    writeSync(own, sent, 0, sent.length, 0);
    if (remote) fdatasyncSync(own);
  }
  function receive() {
    for (const start = performance.now(); performance.now() - start < PATIENCE_MS; Atomics.wait(never, 0, 0, POLL_MS)) {
      readSync(other, page, 0, PAGE, 0);
      if (page.readUInt32LE() === count) return;
    }
    throw new Error('the other side of the bare share is silent');
  }

  return {
    ping: () => (count++, send(), receive()),
    pong(times, line) {
      for (let left = times; left > 0; left--) {
        count++;
        receive();
        if (line) execFileSync('bash', ['-c', line], { stdio: 'ignore' });
        send();
      }
    },
    write(name, mebibytes) {
      const file = openSync(join(dir, name), 'wx');
      for (let left = mebibytes; left > 0; left--) writeSync(file, block);
      if (remote) fdatasyncSync(file);
      closeSync(file);
    },
    read(name, mebibytes) {
      const file = openSync(join(dir, name), 'r');
      let missing = mebibytes * block.length;
      for (let got; (got = readSync(file, block)) > 0;) missing -= got;
      closeSync(file);
      if (missing !== 0) throw new Error('bytes were lost');
    },
    close: () => [own, other].forEach((file) => closeSync(file)),
  };
}
