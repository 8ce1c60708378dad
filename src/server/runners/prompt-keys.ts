// The input of a line with the prompt's terminal. Only this side can see whether a program reads keys itself, so Ctrl-C
// arrives as a key, and becomes a step of the ladder here.
import { sleep } from '../../common/async.js';
import { background } from '../../common/background.js';
import { interruptStep } from '../../protocol/messages/ladder.js';
import type { Signal } from '../../protocol/messages/spec.js';
import type { RunningCommand } from '../sandbox/types.js';

const CTRL_C = 0x03;
/** After SIGINT, a REPL has this long to read keys again before a second press means SIGTERM. */
const RECOVERY_MS = 400;
/** Input that the command has not taken is held up to this size, so that a Ctrl-C behind it still gets through. */
const MOST_HELD_BYTES = 2 ** 20;

export interface UnreadKeys {
  keys: Buffer;
  /** How many bytes of input the command was given. */
  received: number;
}

export class PromptKeys {
  #received = 0;
  #presses = 0;
  #pressedAt = 0;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly command: RunningCommand,
    private readonly onPress: (press: number, signal?: Signal) => void,
  ) {}

  input(bytes: Buffer, taken: () => void): void {
    const copy = Buffer.from(bytes);
    this.#turn = this.#turn.then(() => this.#pass(copy)).finally(taken);
    background(this.#turn);
  }

  /** Call once the command has ended. */
  async unread(): Promise<UnreadKeys> {
    return { keys: (await this.command.takeUnreadKeys?.()) ?? Buffer.alloc(0), received: this.#received };
  }

  async #pass(bytes: Buffer): Promise<void> {
    for (let rest = bytes; rest.length > 0 && this.command.stdin?.writable;) {
      const at = rest.indexOf(CTRL_C);
      const piece = rest.subarray(0, at < 0 ? undefined : Math.max(at, 1));
      rest = rest.subarray(piece.length);
      const isKey = at !== 0 || (await this.#isKey());
      if (at === 0 && isKey) this.onPress(0);
      if (isKey) await this.#write(piece);
      else this.#climb();
    }
  }

  async #isKey(): Promise<boolean> {
    const readsKeys = async (): Promise<boolean> => (await this.command.readsKeys?.()) ?? false;
    if (await readsKeys()) return true;
    const wait = this.#presses === 1 ? this.#pressedAt + RECOVERY_MS - performance.now() : 0;
    return wait > 0 && sleep(wait).then(readsKeys);
  }

  #climb(): void {
    const step = interruptStep(this.#presses + 1, false);
    if (!this.command.stdin?.writable) return;
    this.#received++;
    if (step === 'background') return;
    this.#pressedAt = performance.now();
    this.onPress(++this.#presses, step);
    this.command.signal(step);
  }

  async #write(keys: Buffer): Promise<void> {
    const { stdin } = this.command;
    this.#presses = 0;
    if (!stdin?.writable) return;
    const written = new Promise<void>((resolve) =>
      stdin.write(keys, (error) => {
        if (!error) this.#received += keys.length;
        resolve();
      }),
    );
    if (stdin.writableLength > MOST_HELD_BYTES) await written;
  }
}
