// Node raises its soft limit on open files to the hard one before any of our code runs. Commands get the original back:
// under a higher one, select() overflows and programs that close every possible descriptor take minutes to start.
import { listKernelFolder, readKernelFile } from './kernel-files.js';
import { findProgram } from './programs.js';

/** Set by the shell lines of bin/fake-cmd-server. A daemon, a job's keeper and a Slurm job inherit it. */
export const OPEN_FILES_VARIABLE = 'FAKE_CMD_OPEN_FILES';

function limitsOf(pid: number | 'self'): { soft?: string; hard?: string } {
  const [, soft, hard] = /^Max open files +(\d+) +(\d+)/m.exec(readKernelFile(`/proc/${pid}/limits`)) ?? [];
  return { soft, hard };
}

export function openFilesLimit(): number {
  return Number(limitsOf('self').soft ?? Infinity);
}

/** Where Node was started directly, the parent's limit is the best evidence, unless the hard limit has changed since. */
export function learnOpenFiles(): void {
  if (process.env[OPEN_FILES_VARIABLE] !== undefined) return;
  const [parent, own] = [limitsOf(process.ppid), limitsOf('self')];
  process.env[OPEN_FILES_VARIABLE] = (parent.hard === own.hard ? parent.soft : own.soft) ?? '';
}

/** A line of sh. Under a lower hard limit, as a Slurm node may have, it does nothing. */
export function restoreOpenFilesScript(): string {
  const limit = process.env[OPEN_FILES_VARIABLE] ?? '';
  return /^\d+$/.test(limit) ? `ulimit -S -n ${limit} 2>/dev/null` : '';
}

const O_CLOEXEC = 0o2000000;
/** Node itself keeps the descriptors below this from its children. */
const FIRST_UNGUARDED = 16;

export function isInheritable(descriptor: number, pid: number | 'self' = 'self'): boolean {
  const flags = /^flags:\s*(\d+)/m.exec(readKernelFile(`/proc/${pid}/fdinfo/${descriptor}`))?.[1];
  return flags !== undefined && (Number.parseInt(flags, 8) & O_CLOEXEC) === 0;
}

/**
 * Whatever started the server may have left descriptors open, which every child would inherit. This is the argv that
 * closes them and runs what follows it: empty if there are none, or no bash, since sh can't name one above 9.
 */
export async function closeInheritedArgv(): Promise<string[]> {
  const all = listKernelFolder('/proc/self/fd').map(Number);
  const strays = all.filter((descriptor) => descriptor >= FIRST_UNGUARDED && isInheritable(descriptor));
  const bash = strays.length > 0 && (await findProgram('bash'));
  const closings = strays.map((descriptor) => `${descriptor}>&-`).join(' ');
  return bash ? [bash, '--norc', '-c', `exec ${closings}; exec "$@"`, 'bash'] : [];
}
