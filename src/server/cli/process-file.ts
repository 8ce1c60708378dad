import { readdir, readlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import * as v from 'valibot';
import { ignore } from '../../common/async.js';
import { readState, writeState } from '../../common/local-folders.js';
import type { ServerFile } from '../../protocol/share/server-files.js';
import { machineId } from '../../common/machine.js';
import { serverStateFolder } from '../state/state-folder.js';

const ProcessFileSchema = v.object({ format: v.literal(1), pid: v.number(), machine: v.string() });

/** Records in the private state folder that this process is fake-cmd-server, so that `stop` may signal it. */
export async function recordOwnProcess(state: string): Promise<void> {
  await writeState(
    join(state, 'process.json'),
    { format: 1, pid: process.pid, machine: await machineId() },
    { flush: false },
  );
}

async function isRecorded(state: string, { pid, machine }: ServerFile): Promise<boolean> {
  const recorded = await readState(join(state, 'process.json'), ProcessFileSchema);
  return recorded?.pid === pid && recorded.machine === machine;
}

async function hasOpen(pid: number, dir: string): Promise<boolean> {
  const descriptors = await readdir(`/proc/${pid}/fd`).catch(() => []);
  const paths = await Promise.all(descriptors.map((name) => readlink(`/proc/${pid}/fd/${name}`).catch(ignore)));
  return paths.includes(dir);
}

/**
 * Whether the pid in server.json may be signalled. Others may be able to write that file, and could make
 * `stop` kill any process of this user, so the private record must agree. `dir` is a real path.
 */
export async function isOwnProcess(dir: string, server: ServerFile): Promise<boolean> {
  if (server.machine !== (await machineId())) return false;
  const state = serverStateFolder(dir);
  if (await isRecorded(state, server)) return true;
  // If the folder was renamed while the server ran, the record is under its old name.
  if (!(await hasOpen(server.pid, dir))) return false;
  const others = await readdir(dirname(state)).catch(() => []);
  const recorded = await Promise.all(
    others.map((name) => isRecorded(join(dirname(state), name), server).catch(ignore)),
  );
  return recorded.includes(true);
}
