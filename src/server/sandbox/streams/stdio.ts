import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import type { TerminalSize } from '../../../protocol/messages/spec.js';
import { HELPER_OPTIONS } from '../system/programs.js';
import type { Pipe, PipeSupply } from './pipes.js';

/** A command's three standard descriptors, and our ends of them. */
export interface Stdio {
  readonly descriptors: readonly [stdin: number, stdout: number, stderr: number];
  readonly stdin: Writable | undefined;
  readonly stdout: Readable;
  readonly stderr: Readable | undefined;
  resize(size: TerminalSize): void;
  /** The terminal's descriptor, until the release. */
  terminal?(): number | undefined;
  /** Closes the terminal's master side, so that reading it gives end-of-file and writing fails. */
  hangUp?(): void;
  /** To be called once no process is left. Input is refused from then on, and output ends after its last byte. */
  release(): void;
}

export function readingEnd(pipe: Pipe): Readable {
  return new Socket({ fd: pipe.read, readable: true, writable: false });
}

export function writingEnd(pipe: Pipe): Writable {
  // That the reader has gone is ordinary, and must not end the server when nobody else listens.
  return new Socket({ fd: pipe.write, readable: false, writable: true }).on('error', () => {});
}

export async function openPipes(supply: PipeSupply, withInput: boolean): Promise<Stdio> {
  const [output, errors, input] = (await supply.take(withInput ? 3 : 2)) as [Pipe, Pipe, Pipe?];
  const descriptors = [input?.read ?? openSync('/dev/null', 'r'), output.write, errors.write] as const;
  const stdin = input && writingEnd(input);
  return {
    descriptors,
    stdin,
    stdout: readingEnd(output),
    stderr: readingEnd(errors),
    resize() {},
    release() {
      descriptors.forEach((descriptor) => closeSync(descriptor));
      stdin?.destroy();
    },
  };
}

/** Copies from one descriptor to another, in a process of its own. */
export function relay(cat: string, from: number, to: number): ChildProcess {
  // A relay that could not start shows as the end of its stream.
  const child = spawn(cat, [], { ...HELPER_OPTIONS, stdio: [from, to, 'ignore'] }).on('error', () => {});
  child.unref();
  return child;
}
