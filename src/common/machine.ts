import { readFile, readlink } from 'node:fs/promises';
import { errorCode } from './errors.js';

/** Equal for two processes only if they can see each other's pid. Empty where that can't be known. */
export function machineId(): Promise<string> {
  const parts = [readFile('/proc/sys/kernel/random/boot_id', 'utf8'), readlink('/proc/self/ns/pid')];
  return Promise.all(parts).then(
    ([boot, pids]) => `${boot?.trim()} ${pids}`,
    () => '',
  );
}

/** What the pid tells, if it is of this machine. A running one proves nothing, since pids are reused. */
export async function processState({
  machine,
  pid,
}: {
  machine: string;
  pid: number;
}): Promise<'dead' | 'suspended' | undefined> {
  if (!machine || machine !== (await machineId())) return undefined;
  try {
    process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === 'ESRCH' ? 'dead' : undefined;
  }
  const state = /\) (\S)/.exec(await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => ''))?.[1];
  return state === 'T' ? 'suspended' : state === 'Z' ? 'dead' : undefined;
}
