import { join } from 'node:path';
import * as v from 'valibot';
import { readState, writeState } from '../../protocol/local-folders.js';
import type { ServerFile } from '../../protocol/share/server-files.js';
import { machineId } from '../folder/holder.js';

const ProcessFileSchema = v.object({ format: v.literal(1), pid: v.number(), machine: v.string() });

/** Notes, off the share, that this process is the server's command and answers to its signals. */
export async function noteOwnProcess(state: string): Promise<void> {
  await writeState(
    join(state, 'process.json'),
    { format: 1, pid: process.pid, machine: await machineId() },
    { flush: false },
  );
}

/** Whether the pid in server.json may be signalled. Others may be able to write that file, so it is not believed alone. */
export async function isOwnProcess(state: string, { pid, machine }: ServerFile): Promise<boolean> {
  const noted = await readState(join(state, 'process.json'), ProcessFileSchema);
  return noted?.pid === pid && noted.machine === machine && machine === (await machineId());
}
