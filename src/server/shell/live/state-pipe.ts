// The pipe to which a live shell lists its state, in hundreds of small writes. Waking the server for each would cost
// more than the rest of a line, so it is read when the shell says that there is something, and else only now and then.
import { closeSync, constants, openSync, readSync } from 'node:fs';

const buffer = Buffer.allocUnsafeSlow(2 ** 16);

export class StatePipe {
  #descriptor: number | undefined;
  #polling: NodeJS.Timeout | undefined;

  constructor(
    path: string,
    private readonly onData: (chunk: Buffer) => void,
  ) {
    this.#descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  }

  /** Reads what is there, up to the pipe's usual size. Gives whether there was anything. */
  read(): boolean {
    let length = 0;
    try {
      length = this.#descriptor === undefined ? 0 : readSync(this.#descriptor, buffer);
    } catch {
      // It is empty.
    }
    if (length > 0) this.onData(buffer.subarray(0, length));
    return length > 0;
  }

  /** Reads every `ms`, and at once again after it has found something. */
  poll(ms: number): void {
    this.stopPolling();
    const look = (wait: number): void => {
      this.#polling = setTimeout(() => look(this.read() ? 0 : ms), wait).unref();
    };
    look(ms);
  }

  stopPolling(): void {
    clearTimeout(this.#polling);
  }

  close(): void {
    this.stopPolling();
    this.read();
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}
