// An engine passes no descriptors, and its own relays cut output short, mix in its messages and watch for detach keys.
// So a private folder of named pipes is mounted in the container, and is removed as soon as they are open there.
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { chmodSync, closeSync, constants, mkdirSync, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Stdio } from '../../streams/stdio.js';
import { HELPER_OPTIONS } from '../../system/programs.js';

function relay(from: number, to: number): ChildProcess {
  // A relay that could not start shows as the end of its stream.
  const child = spawn('cat', [], { ...HELPER_OPTIONS, stdio: [from, to, 'ignore'] }).on('error', () => {});
  child.unref();
  return child;
}

export class Channels {
  /** Only the server's user can enter it. What is inside is open to all, since the container may be another user. */
  readonly folder = mkdtempSync(join(tmpdir(), 'fake-cmd-engine-'));
  readonly pipes = join(this.folder, 'pipes');
  /** Mounted over what is to be hidden. */
  readonly empty = join(this.folder, 'empty');
  /** Writing ends, which keep each pipe from ending before the container has opened it. */
  readonly #held = new Map<string, number>();
  #input: ChildProcess | undefined;

  /** `stdio` is absent for a terminal, which is mounted itself. */
  constructor(private readonly stdio: Stdio['descriptors'] | undefined) {}

  async open(init: string): Promise<void> {
    for (const folder of [this.pipes, this.empty]) {
      mkdirSync(folder);
      chmodSync(folder, 0o755);
    }
    writeFileSync(join(this.pipes, 'init'), init);
    chmodSync(join(this.pipes, 'init'), 0o644);
    const names = ['script', ...(this.stdio ? ['stdin', 'stdout', 'stderr'] : [])];
    await promisify(execFile)('mkfifo', ['-m', '666', ...names], { ...HELPER_OPTIONS, cwd: this.pipes });
    // Opened for both reading and writing, a named pipe waits for nobody.
    for (const name of names) this.#held.set(name, openSync(join(this.pipes, name), constants.O_RDWR));
    if (!this.stdio) return;
    this.#relayOutput('stdout', this.stdio[1]);
    this.#relayOutput('stderr', this.stdio[2]);
  }

  /** To be called once the container has opened every pipe. */
  connect(): void {
    const input = this.#held.get('stdin');
    if (this.stdio && input !== undefined) this.#input = relay(this.stdio[0], input);
    for (const name of ['stdin', 'stdout', 'stderr']) this.#letGo(name);
    this.#removeFolder();
  }

  /** Gives the function that abandons what the container has not read. */
  sendScript(text: string): () => void {
    const fd = this.#held.get('script');
    if (fd === undefined) return () => {};
    this.#held.delete('script');
    const script = new Socket({ fd, readable: false, writable: true }).on('error', () => {});
    script.write(text, () => script.destroy());
    return () => script.destroy();
  }

  /** The relays of output go on until their last byte has been read. */
  close(): void {
    this.#input?.kill('SIGKILL');
    for (const name of this.#held.keys()) this.#letGo(name);
    this.#removeFolder();
  }

  #relayOutput(name: string, to: number): void {
    const from = openSync(join(this.pipes, name), constants.O_RDONLY);
    try {
      relay(from, to);
    } finally {
      closeSync(from);
    }
  }

  #letGo(name: string): void {
    const descriptor = this.#held.get(name);
    this.#held.delete(name);
    if (descriptor !== undefined) closeSync(descriptor);
  }

  #removeFolder(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
