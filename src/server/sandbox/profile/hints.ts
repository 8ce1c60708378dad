// Says so when it was the `standard` profile that stopped something.
import type { Readable } from 'node:stream';
import type { Ending } from '../../../protocol/job/ending.js';
import type { Container } from '../drivers/types.js';
import type { Contained } from '../types.js';

const TAIL_BYTES = 2048;
const SUDO =
  /sudo: .*("no new privileges"|must be owned by uid 0|is owned by uid|effective uid is not 0|Operation not permitted)/;
const READ_ONLY = /Read-only file system/i;

/** `errors` is the end of what the command complained of. */
function hintFor(
  { reason, status, message }: Ending,
  errors: string,
  leftBehind: boolean,
  hostAllowed: boolean,
): string | undefined {
  if (reason !== 'exited') return undefined;
  if (status !== 0 && hostAllowed) {
    if (SUDO.test(errors)) return 'the standard profile gives no new privileges; for sudo, use --profile host';
    if (READ_ONLY.test(errors))
      return 'the standard profile keeps system folders read-only; to write there, use --profile host';
  }
  // Where a cap ended the command, its background is beside the point.
  if (!leftBehind || message) return undefined;
  return `what the command left in the background ended with it; to keep it, use job start${hostAllowed ? ' or --profile host' : ''}`;
}

/** Sees bytes as they arrive. A listener would see them only once they are read, which may be after the command's end. */
function watchTail(stream: Readable): () => string {
  let chunks: Buffer[] = [];
  const push = stream.push.bind(stream);
  stream.push = (chunk: Buffer | null) => {
    if (chunk) chunks = [...chunks.slice(-7), Buffer.from(chunk.subarray(-TAIL_BYTES))];
    return push(chunk);
  };
  return () => Buffer.concat(chunks).toString();
}

export function withHints(command: Contained, container: Container, hostAllowed: boolean): Contained {
  const tail = watchTail(command.stderr ?? command.stdout);
  const ended = Promise.all([command.ended, container.exited]).then(([ending, { leftBehind = false }]) => {
    const hint = ending.hint ?? hintFor(ending, tail(), leftBehind, hostAllowed);
    return hint === undefined ? ending : { ...ending, hint };
  });
  return { ...command, ended };
}
