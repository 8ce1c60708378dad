import type { Control, Release } from './user-io.js';
import { CTRL_C, CTRL_Z, decodeKey, type Key, PASTE_START } from './keys.js';

/** How long to wait for the rest of an escape sequence. The Escape key and the arrows begin with the same byte. */
const KEY_TIMEOUT_MS = 100;
const PASTE_TIMEOUT_MS = 2000;
const ASK_ATTRIBUTES = '\x1b[c';
const ATTRIBUTES = /\x1b\[\?[\d;]*c/;

/** The only reader of stdin. Keys are buffered until the prompt or a command takes them, so type-ahead is not lost. */
export class Keyboard {
  /** The terminal has gone. */
  ended = false;
  /** The terminal has answered `ASK_ATTRIBUTES`. */
  hasAnswered = false;
  #awaitsAnswer = false;
  #pending: Buffer = Buffer.alloc(0);
  readonly #listeners: (() => void)[] = [];
  #timeout: NodeJS.Timeout | undefined;
  #overdue = false;

  constructor() {
    process.stdin.on('error', this.#end).on('end', this.#end).on('data', this.#receive);
    process.stdin.setRawMode(true).resume();
    process.on('SIGINT', this.#interrupt);
  }

  /** Calls `onKeys` whenever there may be keys to take. Only the newest listener is called. */
  listen(onKeys: () => void): Release {
    this.#listeners.push(onKeys);
    queueMicrotask(this.#notify);
    return () => {
      if (this.#listeners.includes(onKeys)) this.#listeners.splice(this.#listeners.indexOf(onKeys), 1);
      queueMicrotask(this.#notify);
    };
  }

  /** Gives the query for a terminal's device attributes, whose answer is then kept from the readers of keys. */
  askAttributes(): string {
    this.#awaitsAnswer = true;
    return ASK_ATTRIBUTES;
  }

  takeKey(): Key | undefined {
    const decoded = decodeKey(this.#pending, this.#overdue);
    if (decoded) this.#pending = this.#pending.subarray(decoded.length);
    else if (this.#pending.length > 0) this.#awaitRest();
    return decoded?.key;
  }

  takeBytes(): Buffer {
    const pending = this.#pending;
    this.#pending = Buffer.alloc(0);
    return pending;
  }

  /** Takes the first Ctrl-C or Ctrl-Z. As on any terminal, Ctrl-C drops what was typed ahead of it. */
  takeControl(): Control | undefined {
    const at = this.#pending.findIndex((byte) => byte === CTRL_C || byte === CTRL_Z);
    if (at < 0) return undefined;
    const interrupt = this.#pending[at] === CTRL_C;
    this.#pending = Buffer.concat([this.#pending.subarray(0, interrupt ? 0 : at), this.#pending.subarray(at + 1)]);
    return interrupt ? 'interrupt' : 'detach';
  }

  get holdsInterrupt(): boolean {
    return this.#pending.includes(CTRL_C);
  }

  /** Returns keys that their reader had no use for. */
  putBack(keys: Buffer): void {
    this.#pending = Buffer.concat([keys, this.#pending]);
  }

  close(): void {
    this.#listeners.length = 0;
    clearTimeout(this.#timeout);
    process.off('SIGINT', this.#interrupt);
    process.stdin.setRawMode(false).pause();
    process.stdin.off('error', this.#end).off('end', this.#end).off('data', this.#receive);
  }

  #awaitRest(): void {
    const pasting = this.#pending.toString('latin1', 0, PASTE_START.length) === PASTE_START;
    clearTimeout(this.#timeout);
    const ms = pasting ? PASTE_TIMEOUT_MS : KEY_TIMEOUT_MS;
    this.#timeout = setTimeout(() => {
      this.#overdue = true;
      this.#notify();
    }, ms);
  }

  readonly #notify = (): void => this.#listeners.at(-1)?.();

  readonly #receive = (data: Buffer | string): void => {
    clearTimeout(this.#timeout);
    this.#overdue = false;
    this.#pending = Buffer.concat([this.#pending, Buffer.from(data)]);
    if (this.#awaitsAnswer && ATTRIBUTES.test(this.#pending.toString('latin1'))) {
      this.#pending = Buffer.from(this.#pending.toString('latin1').replace(ATTRIBUTES, ''), 'latin1');
      [this.#awaitsAnswer, this.hasAnswered] = [false, true];
    }
    this.#notify();
  };

  readonly #interrupt = (): void => this.#receive(Buffer.of(CTRL_C));

  readonly #end = (): void => {
    this.ended = true;
    this.#notify();
  };
}
