// node-pty only opens and resizes the terminal, through its native binding. With its public `spawn`,
// every later child inherits the master descriptor and could read and type in another command's terminal (20 runs of
// 20), a reader that pauses loses the last bytes (19 of 20 on Node 20), and input is queued without bound. So two
// `cat`s hold the master and relay it to pipes.
import { closeSync, constants, openSync } from 'node:fs';
import type { TerminalSize } from '../../../protocol/messages/spec.js';
import { requireProgram } from '../system/programs.js';
import { closePipe, type Pipe, type PipeSupply } from './pipes.js';
import { loadPty, type PtyBinding } from './pty-binding.js';
import { readingEnd, relay, type Stdio, writingEnd } from './stdio.js';

/** Synchronous, so that no other child is started while the inheritable descriptors are open. */
function openRelayed(pty: PtyBinding, size: TerminalSize, cat: string, input: Pipe, output: Pipe): Stdio {
  const { master, slave, pty: path } = pty.open(size.columns, size.rows);
  try {
    closeSync(slave);
    const terminal = openSync(path, constants.O_RDWR | constants.O_NOCTTY);
    const inputRelay = relay(cat, input.read, master);
    const outputRelay = relay(cat, master, output.write);
    closeSync(input.read);
    closeSync(output.write);
    const stdin = writingEnd(input);
    let released = false;
    return {
      descriptors: [terminal, terminal, terminal],
      stdin,
      stdout: readingEnd(output),
      stderr: undefined,
      resize({ columns, rows }) {
        if (!released) pty.resize(terminal, columns, rows, 0, 0);
      },
      terminal: () => (released ? undefined : terminal),
      hangUp: () => [inputRelay, outputRelay].forEach((child) => child.kill('SIGKILL')),
      release() {
        released = true;
        closeSync(terminal);
        stdin.destroy();
        inputRelay.kill('SIGKILL');
      },
    };
  } finally {
    closeSync(master);
  }
}

export async function openTerminal(supply: PipeSupply, size: TerminalSize): Promise<Stdio> {
  const pty = loadPty().binding;
  const cat = await requireProgram('cat', 'coreutils');
  const pipes = (await supply.take(2)) as [Pipe, Pipe];
  try {
    return openRelayed(pty, size, cat, ...pipes);
  } catch (error) {
    pipes.forEach(closePipe);
    throw error;
  }
}
