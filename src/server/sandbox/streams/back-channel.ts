// Once a container's shell has read its script, the pipe that brought it is empty. A command can write to the server
// through that pipe, so no driver needs a further one. Each side opens the other end through /proc.
import { closeSync, constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable } from 'node:stream';

/** The descriptor on which the command has the pipe. */
export const BACK_CHANNEL = 8;
/** Every driver's shell has its script on descriptor 3. */
export const OPEN_BACK_CHANNEL = `exec ${BACK_CHANNEL}>/proc/self/fd/3`;

/** `send` writes the script to `scriptPipe`, and resolves once the shell has read all of it. Reading begins only then. */
export async function sendAndReadBack(scriptPipe: number, send: () => Promise<void>): Promise<Readable> {
  const fd = openSync(`/proc/self/fd/${scriptPipe}`, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    await send();
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  return new Socket({ fd, readable: true, writable: false });
}
