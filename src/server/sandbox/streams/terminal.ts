// node-pty only opens and resizes the terminal. Its own streams lose the last bytes and queue input without bound, and
// a master that we kept would be inherited by every later child. So two `cat`s hold the master and relay it to pipes.
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, constants, openSync } from 'node:fs';
import { errorMessage, FakeCmdError } from '../../../protocol/errors.js';
import type { TerminalSize } from '../../../protocol/job/spec.js';
import { HELPER_OPTIONS, requireProgram } from '../system/programs.js';
import { closePipe, type Pipe, type PipeSupply } from './pipes.js';
import { readingEnd, type Stdio, writingEnd } from './stdio.js';

interface NativePty {
  open(columns: number, rows: number): { master: number; slave: number; pty: string };
  resize(descriptor: number, columns: number, rows: number): void;
}

export async function loadPty(): Promise<NativePty> {
  try {
    const { default: library } = (await import('node-pty')) as unknown as { default: { native: NativePty } };
    return library.native;
  } catch (error) {
    throw new FakeCmdError(
      'refused',
      `a terminal needs node-pty, which is missing or not compiled on the server (${errorMessage(error).split('\n')[0]})\n` +
        'Install make, g++ and python3 there, then install fake-cmd again. Commands without a terminal work as it is.',
    );
  }
}

function relay(cat: string, from: number, to: number): ChildProcess {
  // A relay that could not start shows as the end of its stream.
  const child = spawn(cat, [], { ...HELPER_OPTIONS, stdio: [from, to, 'ignore'] }).on('error', () => {});
  child.unref();
  return child;
}

/** Synchronous, so that no other child is started while the inheritable descriptors are open. */
function openRelayed(pty: NativePty, size: TerminalSize, cat: string, input: Pipe, output: Pipe): Stdio {
  const { master, slave, pty: path } = pty.open(size.columns, size.rows);
  try {
    closeSync(slave);
    const terminal = openSync(path, constants.O_RDWR | constants.O_NOCTTY);
    const typist = relay(cat, input.read, master);
    relay(cat, master, output.write);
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
        if (!released) pty.resize(terminal, columns, rows);
      },
      release() {
        released = true;
        closeSync(terminal);
        stdin.destroy();
        typist.kill('SIGKILL');
      },
    };
  } finally {
    closeSync(master);
  }
}

export async function openTerminal(supply: PipeSupply, size: TerminalSize): Promise<Stdio> {
  const [pty, cat] = await Promise.all([loadPty(), requireProgram('cat', 'coreutils')]);
  const pipes = (await supply.take(2)) as [Pipe, Pipe];
  try {
    return openRelayed(pty, size, cat, ...pipes);
  } catch (error) {
    pipes.forEach(closePipe);
    throw error;
  }
}
