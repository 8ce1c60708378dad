// A process left in the background keeps the command's output open. The command's own output must end all the same.
import { spawn } from 'node:child_process';
import { PassThrough, type Readable } from 'node:stream';
import { ignore, sleep } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { HELPER_OPTIONS } from '../system/programs.js';

/** More than the pipes between a command and us can hold. */
const MOST_IN_FLIGHT = 2 * 2 ** 20;
/** A terminal's last bytes still have to pass through its relay. */
const QUIET_LOOKS = 10;
const LOOK_MS = 10;

/** Resolves once the reader of `source` has had all that was written to it before this call. */
export async function caughtUp(source: Readable): Promise<void> {
  let [bytes, looks] = [0, 0];
  const count = (data: Buffer): void => void (bytes += data.length);
  source.prependListener('data', count);
  while (looks < QUIET_LOOKS && bytes < MOST_IN_FLIGHT && !source.destroyed && !source.readableEnded) {
    await sleep(LOOK_MS);
    // Time spent waiting for a slow reader does not count.
    if (source.readableLength === 0 && source.readableFlowing) looks++;
  }
  source.off('data', count);
}

/** With no reader, a background process would get SIGPIPE at its next write. This `cat` outlives the server. */
export function discardForEver(source: Readable): void {
  if (source.destroyed) return;
  spawn('cat', [], { ...HELPER_OPTIONS, stdio: [source, 'ignore', 'ignore'] })
    .on('error', ignore)
    .unref();
  source.destroy();
}

/** Passes on all that was written before `leftBehind` came true, and then ends. Later output is discarded. */
export function endWithCommand(source: Readable, leftBehind: Promise<boolean>): Readable {
  const output = new PassThrough();
  source.on('error', (error) => output.destroy(error)).pipe(output);
  let handedOver = false;
  output.on('error', ignore).once('close', () => handedOver || source.destroy());
  async function handOver(): Promise<void> {
    if (!(await leftBehind)) return;
    await caughtUp(source);
    if (source.destroyed || source.readableEnded) return;
    handedOver = true;
    source.unpipe(output);
    output.end();
    discardForEver(source);
  }
  background(handOver());
  return output;
}
