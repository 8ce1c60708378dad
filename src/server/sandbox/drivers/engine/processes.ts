// A container's processes as the server sees them. It shares the server's kernel, so they are all in the server's /proc.
import { readlinkSync } from 'node:fs';
import { readKernelFile } from '../../system/kernel-files.js';
import { ProcessTree } from '../../system/process-tree.js';
import { processStatus } from '../../system/processes.js';
import { STREAM_DESCRIPTORS } from './supervisor.js';

/** A process's id in each PID namespace, from the server's inwards. Empty before Linux 4.1. */
function idsOf(pid: number): number[] {
  return (/^NSpid:(.*)/m.exec(readKernelFile(`/proc/${pid}/status`))?.[1]?.match(/\d+/g) ?? []).map(Number);
}

function streamName(pid: number, descriptor: number): string {
  try {
    return readlinkSync(`/proc/${pid}/fd/${descriptor}`);
  } catch {
    // Only root may look at the descriptors of another user.
    return '';
  }
}

export interface ContainerProcesses {
  /** The shell that becomes the command. */
  shell: number;
  /** The command's session. */
  session: number;
  streams: string[];
  /** All but the init and the leader of the command's session. */
  list(): number[];
  idInside(pid: number): number | undefined;
}

/** To be called while the command's shell waits; `shellInside` is its id in the container. Undefined if /proc hides it. */
export function findProcesses(init: number, shellInside: number | undefined): ContainerProcesses | undefined {
  const depth = idsOf(init).length - 1;
  const idInside = (pid: number): number | undefined => idsOf(pid)[depth];
  const processTree = new ProcessTree<'container'>();
  processTree.include(init, 'container');
  const all = (): number[] => processTree.processesOf('container').map(({ pid }) => pid);
  const shell = all().find((pid) => idInside(pid) === shellInside);
  const session = shell && processStatus(shell)?.session;
  if (!shell || !session) return undefined;
  return {
    shell,
    session,
    streams: STREAM_DESCRIPTORS.map((descriptor) => streamName(shell, descriptor)),
    // Once the command has exited, nothing but a terminal's leader has the session's id.
    list: () => all().filter((pid) => pid !== init && pid !== session),
    idInside,
  };
}
