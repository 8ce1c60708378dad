import { isPrivileged } from '../system/processes.js';
import { requireProgram } from '../system/programs.js';
import { localDriver } from './local/driver.js';
import type { FileView, OpenDriver } from './types.js';

function bubblewrapOptions(files: FileView, privileged: boolean): string[] {
  return [
    ...(privileged ? [] : ['--unshare-user-try']),
    ...['--unshare-pid', '--unshare-ipc', '--unshare-uts', '--as-pid-1', '--die-with-parent'],
    // Only root has any to drop, and a setuid bubblewrap takes the option from nobody else.
    ...(process.getuid?.() === 0 ? ['--cap-drop', 'ALL'] : []),
    ...['--dev-bind', '/', '/', '--proc', '/proc'],
    ...files.readOnly.flatMap((path) => ['--ro-bind', path, path]),
    ...files.writable.flatMap((path) => ['--bind', path, path]),
    ...files.hidden.flatMap((path) => ['--tmpfs', path, '--remount-ro', path]),
  ];
}

export const openBubblewrap: OpenDriver = async (tools) => {
  const bwrap = await requireProgram('bwrap', 'bubblewrap', 'BWRAP_BIN');
  const privileged = isPrivileged();
  return localDriver(tools, 'bubblewrap', (files) => [bwrap, ...bubblewrapOptions(files, privileged), '--']);
};
