// The login node's ends of a command's streams.
import { Readable, Writable } from 'node:stream';
import { type OutputName, type ToNode, WINDOW_BYTES } from './wire.js';

type Send = (message: ToNode) => void;

/** Tells the node what its reader has taken, so that pausing it pauses the command. */
export class NodeOutput extends Readable {
  #owed = 0;

  constructor(
    private readonly name: OutputName,
    private readonly send: Send,
  ) {
    super();
  }

  arrive(data: Buffer): void {
    this.#owed += data.length;
    if (this.destroyed || this.push(data)) this._read();
  }

  override _read(): void {
    if (this.#owed < WINDOW_BYTES / 4) return;
    this.send({ type: 'taken', stream: this.name, bytes: this.#owed });
    this.#owed = 0;
  }
}

/** Holds its writer up while a window's worth has not been taken by the command. */
export class NodeInput extends Writable {
  #room = WINDOW_BYTES;
  #waiting: (() => void) | undefined;

  constructor(private readonly send: Send) {
    super();
  }

  widen(bytes: number): void {
    if ((this.#room += bytes) <= 0) return;
    const done = this.#waiting;
    this.#waiting = undefined;
    done?.();
  }

  override _write(data: Buffer, _encoding: string, done: () => void): void {
    this.send({ type: 'input', base64: data.toString('base64') });
    this.#waiting = done;
    this.widen(-data.length);
  }

  override _final(done: () => void): void {
    this.send({ type: 'input-end' });
    done();
  }
}
