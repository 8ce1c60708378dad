import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { listKernelFolder, readKernelFile, readKernelLine, readNumbers } from './kernel-files.js';

/** The unit of times in /proc, which Linux fixes for all programs. */
const TICKS_PER_SECOND = 100;
const CAP_SYS_ADMIN = 21n;
const PF_FORKNOEXEC = 0x40;
const LONGEST_PAUSE_MS = 200;

export interface ProcessStatus {
  pid: number;
  /** It has exited, and only waits for its parent to notice. */
  dead: boolean;
  /** Its first thread has exited. Others may go on, as after `pthread_exit`. */
  mainThreadExited: boolean;
  /** It has started no program since it was forked. */
  onlyForked: boolean;
  /** It has been stopped by a signal or a debugger. */
  stopped: boolean;
  /** It is running, or waiting for a processor or a disk. */
  runnable: boolean;
  parent: number;
  group: number;
  session: number;
  /** The foreground process group of its terminal, or -1. */
  foreground: number;
  /** Its own, and that of the children it has waited for. */
  cpuSeconds: number;
  threads: number;
  pageFaults: number;
  residentPages: number;
  /** Tells it from a later process with the same id. */
  startTime: number;
}

export function processStatus(pid: number): ProcessStatus | undefined {
  const text = readKernelLine(`/proc/${pid}/stat`);
  if (!text) return undefined;
  const afterName = text.slice(text.lastIndexOf(')') + 2).split(' ');
  /** Numbered as in proc(5). */
  const field = (number: number): number => Number(afterName[number - 3]);
  const mainThreadExited = /[ZX]/.test(afterName[0] ?? '');
  return {
    pid,
    dead: mainThreadExited && field(20) <= 1,
    mainThreadExited,
    onlyForked: (field(9) & PF_FORKNOEXEC) !== 0,
    stopped: /t/i.test(afterName[0] ?? ''),
    runnable: /[RD]/.test(afterName[0] ?? ''),
    parent: field(4),
    group: field(5),
    session: field(6),
    foreground: field(8),
    cpuSeconds: (field(14) + field(15) + field(16) + field(17)) / TICKS_PER_SECOND,
    threads: field(20),
    pageFaults: field(10) + field(12),
    residentPages: field(24),
    startTime: field(22),
  };
}

/** Where /proc shows a process's memory, descriptors and arguments. Its own folder is empty of them after `pthread_exit`. */
export function liveFolder({ pid, mainThreadExited }: ProcessStatus): string {
  const thread = mainThreadExited && listKernelFolder(`/proc/${pid}/task`).find((id) => id !== String(pid));
  return thread ? `/proc/${pid}/task/${thread}` : `/proc/${pid}`;
}

/** Whether a process ignores a signal, or has a handler for it. */
export function handlesSignal(status: ProcessStatus, how: 'SigIgn' | 'SigCgt'): (signal: NodeJS.Signals) => boolean {
  const hex = new RegExp(`^${how}:\\s*(\\w+)`, 'm').exec(readKernelFile(`${liveFolder(status)}/status`))?.[1];
  const mask = BigInt(`0x${hex ?? 0}`);
  return (signal) => ((mask >> BigInt(constants.signals[signal] - 1)) & 1n) === 1n;
}

export function allProcesses(): number[] {
  return listKernelFolder('/proc').map(Number).filter(Number.isInteger);
}

/** A process, its child, that one's child and so on, where each has one thread and at most one child. */
export function descendantChain(pid: number): number[] {
  const children = `/proc/${pid}/task/${pid}/children`;
  // Not every kernel is built with that file.
  const child = existsSync(children)
    ? readNumbers(children)[0]
    : allProcesses().findLast((other) => processStatus(other)?.parent === pid);
  return child === undefined ? [pid] : [pid, ...descendantChain(child)];
}

/** A negative `target` is a process group. False if it has gone, or is no longer ours to signal. */
export function sendSignal(target: number, signal: NodeJS.Signals | number): boolean {
  try {
    return Math.abs(target) > 1 && process.kill(target, signal);
  } catch {
    return false;
  }
}

/** Kills whatever `list` gives, until nothing is left that we may signal. */
export async function killUntilGone(list: () => number[]): Promise<void> {
  for (let pause = 1; list().filter((pid) => sendSignal(pid, 'SIGKILL')).length > 0; pause *= 2) {
    await sleep(Math.min(pause, LONGEST_PAUSE_MS));
  }
}

/** Whether this process can make namespaces without a user namespace. Root inside Docker can't. */
export function isPrivileged(): boolean {
  const effective = /^CapEff:\s*(\w+)/m.exec(readKernelFile('/proc/self/status'))?.[1] ?? '0';
  return process.getuid?.() === 0 && ((BigInt(`0x${effective}`) >> CAP_SYS_ADMIN) & 1n) === 1n;
}
