import { listKernelFolder, readKernelFile } from './kernel-files.js';
import { findProgram } from './programs.js';

const O_CLOEXEC = 0o2000000;
/** Node itself keeps the descriptors below this from its children. */
const FIRST_UNGUARDED = 16;

function isInheritable(descriptor: number): boolean {
  const flags = /^flags:\s*(\d+)/m.exec(readKernelFile(`/proc/self/fdinfo/${descriptor}`))?.[1];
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
