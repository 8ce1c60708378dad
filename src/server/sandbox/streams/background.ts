// A process left in the background keeps the command's output open. The command's own output must end all the same.
import { spawn } from 'node:child_process';
import { PassThrough, type Readable } from 'node:stream';
import { ignore } from '../../../protocol/deadline.js';
import { HELPER_OPTIONS } from '../system/programs.js';

/** More than the pipes between a command and us can hold. */
const MOST_IN_FLIGHT = 2 * 2 ** 20;
/** A terminal's last bytes still have to pass through its relay. */
const QUIET_LOOKS = 10;
const LOOK_MS = 10;

/** Passes on all that was written before `leftBehind` came true, and then ends. */
export function endWithCommand(source: Readable, leftBehind: Promise<boolean>): Readable {
  const output = new PassThrough();
  source.on('error', (error) => output.destroy(error)).pipe(output);
  let handedOver = false;
  output.on('error', ignore).once('close', () => handedOver || source.destroy());
  void leftBehind.then((left) => {
    if (!left) return;
    let [bytes, looks] = [0, 0];
    source.prependListener('data', (data: Buffer) => (bytes += data.length));
    const timer = setInterval(() => {
      if (source.destroyed || source.readableEnded) return clearInterval(timer);
      // Time spent waiting for a slow reader does not count.
      if (source.readableLength === 0 && source.readableFlowing) looks++;
      if (looks < QUIET_LOOKS && bytes < MOST_IN_FLIGHT) return;
      clearInterval(timer);
      handedOver = true;
      source.unpipe(output);
      output.end();
      // With no reader its next write would kill it, so it gets one that outlives the server too.
      spawn('cat', [], { ...HELPER_OPTIONS, stdio: [source, 'ignore', 'ignore'] })
        .on('error', ignore)
        .unref();
      source.destroy();
    }, LOOK_MS);
  });
  return output;
}
