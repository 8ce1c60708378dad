// Shows at a client's prompt what its shell prints between lines.
import { Writable } from 'node:stream';
import type { ServerMessage } from '../../protocol/messages/messages.js';
import type { ShowOutput } from './live/background.js';

/** Nothing acknowledges these messages, so their rate is limited. */
const BYTES_PER_MS = 256;
const MOST_AHEAD_MS = 250;

export function showOutputTo(send: (message: ServerMessage, bytes: Buffer) => void): ShowOutput {
  /** When all that was sent will have been paid for. */
  let dueAt = 0;
  return (stream, mayDrop) =>
    new Writable({
      write(data: Buffer, _encoding, done) {
        const now = performance.now();
        const wait = dueAt - now - MOST_AHEAD_MS;
        if (wait > 0 && mayDrop) return done();
        dueAt = Math.max(dueAt, now) + data.length / BYTES_PER_MS;
        send({ type: 'shell-output', stream }, data);
        if (wait > 0) setTimeout(done, wait).unref();
        else done();
      },
    });
}
