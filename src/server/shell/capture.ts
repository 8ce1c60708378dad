import type { Readable } from 'node:stream';
import { ignore } from '../../common/async.js';
import { decodeBytes } from '../../common/raw-bytes.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Grant } from '../access/grant.js';
import type { Sandbox } from '../sandbox/types.js';

export const LONGEST_CAPTURE_SECONDS = 30;
const MOST_BYTES = 2 * 2 ** 20;

export interface Captured {
  status: number;
  stdout: string;
  stderr: string;
  hint?: string;
}

/** `capture`, with one client's rights. */
export type Ask = (spec: JobSpec) => Promise<Captured>;

/**
 * Runs a short command of the server's own and collects its output. It runs in a container, so that it reveals only
 * what the client's commands could see, and waits in no queue.
 */
export async function capture(sandbox: Pick<Sandbox, 'start'>, { spec, confinement }: Grant): Promise<Captured> {
  const command = await sandbox.start(spec, confinement, { here: true });
  const kill = (): void => command.signal('SIGKILL');
  let tooSlow: string | undefined;
  const timer = setTimeout(() => {
    tooSlow = `killed after ${LONGEST_CAPTURE_SECONDS} s, the limit for a cd, export or unset that is alone on its line`;
    kill();
  }, LONGEST_CAPTURE_SECONDS * 1000);
  const [stdout, stderr, { status, hint }] = await Promise.all([
    collect(command.stdout, kill),
    collect(command.stderr, kill),
    command.ended,
  ]);
  clearTimeout(timer);
  return { status, stdout, stderr, hint: tooSlow ?? hint };
}

async function collect(stream: Readable | undefined, onTooMuch: () => void): Promise<string> {
  const pieces: Buffer[] = [];
  let size = 0;
  stream?.on('error', ignore).on('data', (data: Buffer) => {
    size += data.length;
    if (size > MOST_BYTES) onTooMuch();
    else pieces.push(data);
  });
  if (stream) await new Promise((resolve) => stream.once('end', resolve).once('close', resolve));
  return decodeBytes(Buffer.concat(pieces));
}
