// Asks a command's terminal who reads its keys, and takes back those that nobody read. Node has no tcgetattr, so stty does it.
import { spawn } from 'node:child_process';
import { readlinkSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { ignore } from '../../common/async.js';
import { shellWord } from '../../protocol/messages/spec.js';
import { descriptorsOf } from './drivers/leftovers/descriptors.js';
import type { Processes } from './drivers/types.js';
import { readKernelFile } from './system/kernel-files.js';
import { handlesSignal, processStatus } from './system/processes.js';
import { HELPER_OPTIONS, SH } from './system/programs.js';

/** The number of the system call `read`. */
const READ: Partial<Record<string, string>> = { x64: '0', arm64: '63' };
/** Without line editing an unfinished line can be read too, and a read that finds nothing ends `cat`. */
const TAKE_INPUT = 'modes=$(stty -g) && stty -icanon min 0 time 0 && { cat; stty "$modes"; }';

async function outputOf(script: string, terminal: number | undefined): Promise<Buffer> {
  if (terminal === undefined) return Buffer.alloc(0);
  const child = spawn(SH, ['-c', script], { ...HELPER_OPTIONS, stdio: [terminal, 'pipe', 'ignore'] });
  const { stdout } = child.on('error', ignore);
  return stdout ? buffer(stdout) : Buffer.alloc(0);
}

/** A REPL without a line editor: it waits for a line from the terminal, and has its own use for Ctrl-C. */
function isPlainRepl(pid: number, device: string): boolean {
  const status = processStatus(pid);
  if (!status || status.group !== status.foreground || !handlesSignal(status, 'SigCgt')('SIGINT')) return false;
  const [call, descriptor] = readKernelFile(`/proc/${pid}/syscall`).split(' ');
  const read = descriptorsOf(`/proc/${pid}`).find(({ number }) => number === Number(descriptor));
  return call === READ[process.arch] && read?.name === device;
}

/** With `exceptMain`, the command's own process is a shell whose `read` does not count. */
export async function readsKeys(
  terminal: number | undefined,
  processes: Processes | undefined,
  exceptMain: boolean,
): Promise<boolean> {
  if (terminal === undefined) return false;
  const device = readlinkSync(`/proc/self/fd/${terminal}`);
  const candidates = processes?.list().filter((pid) => !exceptMain || pid !== processes.main) ?? [];
  if (candidates.some((pid) => isPlainRepl(pid, device))) return true;
  return /(^|\s)-icanon\b/.test(String(await outputOf('exec stty -a', terminal)));
}

/** Call only while no program reads the terminal, since one that does would see the end of its input. */
export function takeUnreadKeys(terminal: number | undefined): Promise<Buffer> {
  return outputOf(TAKE_INPUT, terminal);
}

export async function saveModes(terminal: () => number | undefined): Promise<() => Promise<unknown>> {
  const modes = String(await outputOf('exec stty -g', terminal())).trim();
  return () => outputOf(`exec stty ${shellWord(modes)}`, terminal());
}
