import type { Readable } from 'node:stream';
import { ignore } from '../../protocol/deadline.js';
import type { JobSpec } from '../../protocol/job/spec.js';
import type { Grant } from '../access/grant.js';
import type { Sandbox } from '../sandbox/types.js';

const LONGEST_MS = 30_000;
const MOST_BYTES = 2 * 2 ** 20;

export interface Captured {
  status: number;
  stdout: string;
  stderr: string;
}

/** `capture`, with one client's rights. */
export type Ask = (spec: JobSpec) => Promise<Captured>;

/** Runs a small question in a container, so that it sees just what a command would. It waits in no queue. */
export async function capture(sandbox: Sandbox, { spec, confinement }: Grant): Promise<Captured> {
  const command = await sandbox.start(spec, confinement, { here: true });
  const kill = (): void => command.signal('SIGKILL');
  const timer = setTimeout(kill, LONGEST_MS);
  const [stdout, stderr, { status }] = await Promise.all([
    collect(command.stdout, kill),
    collect(command.stderr, kill),
    command.ended,
  ]);
  clearTimeout(timer);
  return { status, stdout, stderr };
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
  return Buffer.concat(pieces).toString();
}
