import type { Control, Release } from '../shell/front.js';
import { CTRL_C, CTRL_Z, decodeKey, type Key, PASTE_START } from './keys.js';

/** How long the rest of a key may take, which is what tells Escape from an arrow. */
const KEY_PATIENCE_MS = 100;
const PASTE_PATIENCE_MS = 2000;

/** The one owner of stdin. Keys wait here until the prompt or a command takes them, so none falls between the two. */
export class Keyboard {
  /** The terminal has gone. */
  ended = false;
  private pending: Buffer = Buffer.alloc(0);
  private readonly listeners: (() => void)[] = [];
  private patience: NodeJS.Timeout | undefined;
  private overdue = false;

  constructor() {
    process.stdin.on('error', this.end).on('end', this.end).on('data', this.receive);
    process.stdin.setRawMode(true).resume();
    process.on('SIGINT', this.interrupt);
  }

  /** Calls `onKeys` whenever there may be keys to take. Only the newest listener is called. */
  listen(onKeys: () => void): Release {
    this.listeners.push(onKeys);
    queueMicrotask(this.notify);
    return () => {
      if (this.listeners.includes(onKeys)) this.listeners.splice(this.listeners.indexOf(onKeys), 1);
      queueMicrotask(this.notify);
    };
  }

  takeKey(): Key | undefined {
    const decoded = decodeKey(this.pending, this.overdue);
    if (decoded) this.pending = this.pending.subarray(decoded.length);
    else if (this.pending.length > 0) this.awaitRest();
    return decoded?.key;
  }

  takeBytes(): Buffer {
    const { pending } = this;
    this.pending = Buffer.alloc(0);
    return pending;
  }

  /** Takes the first Ctrl-C or Ctrl-Z. As on any terminal, Ctrl-C drops what was typed ahead of it. */
  takeControl(): Control | undefined {
    const at = this.pending.findIndex((byte) => byte === CTRL_C || byte === CTRL_Z);
    if (at < 0) return undefined;
    const interrupt = this.pending[at] === CTRL_C;
    this.pending = Buffer.concat([this.pending.subarray(0, interrupt ? 0 : at), this.pending.subarray(at + 1)]);
    return interrupt ? 'interrupt' : 'detach';
  }

  get holdsInterrupt(): boolean {
    return this.pending.includes(CTRL_C);
  }

  /** Returns keys that their reader had no use for. */
  putBack(keys: Buffer): void {
    this.pending = Buffer.concat([keys, this.pending]);
  }

  close(): void {
    this.listeners.length = 0;
    clearTimeout(this.patience);
    process.off('SIGINT', this.interrupt);
    process.stdin.setRawMode(false).pause();
    process.stdin.off('error', this.end).off('end', this.end).off('data', this.receive);
  }

  private awaitRest(): void {
    const pasting = this.pending.toString('latin1', 0, PASTE_START.length) === PASTE_START;
    clearTimeout(this.patience);
    this.patience = setTimeout(
      () => {
        this.overdue = true;
        this.notify();
      },
      pasting ? PASTE_PATIENCE_MS : KEY_PATIENCE_MS,
    );
  }

  private readonly notify = (): void => this.listeners.at(-1)?.();

  private readonly receive = (data: Buffer | string): void => {
    clearTimeout(this.patience);
    this.overdue = false;
    this.pending = Buffer.concat([this.pending, Buffer.from(data)]);
    this.notify();
  };

  private readonly interrupt = (): void => this.receive(Buffer.of(CTRL_C));

  private readonly end = (): void => {
    this.ended = true;
    this.notify();
  };
}
