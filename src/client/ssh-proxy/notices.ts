// Gets the proxy's messages to the user. When ssh shares a connection, it gives the proxy /dev/null for stderr, and
// prints no refusal of a forward itself.
import { closeSync, constants, fstatSync, openSync, statSync, writeSync } from 'node:fs';
import { IS_WINDOWS } from '../../common/platform.js';
import { ownMessage } from '../terminal/user-io.js';

/** The least time before a message is repeated, so that a page which keeps reloading does not fill the screen. */
const REPEAT_MS = 10_000;
const MOST_KEPT = 16;

export type Say = (text: string) => void;

function isStderrDiscarded(): boolean {
  if (IS_WINDOWS) return false;
  const stderr = fstatSync(2);
  return stderr.isCharacterDevice() && stderr.rdev === statSync('/dev/null').rdev;
}

/** Writes to the terminal in which the connection was first used. False if that has gone. */
function writeToTerminal(text: string): boolean {
  let terminal: number | undefined;
  try {
    terminal = openSync('/dev/tty', constants.O_WRONLY | constants.O_NONBLOCK);
    return writeSync(terminal, ownMessage(text).replaceAll('\n', '\r\n')) > 0;
  } catch {
    return false;
  } finally {
    if (terminal !== undefined) closeSync(terminal);
  }
}

export class Notices {
  readonly isShared = isStderrDiscarded();
  /** Each writes to the stderr of a command that is running. */
  readonly #listeners = new Set<Say>();
  readonly #recent = new Set<string>();
  readonly #unseen = new Set<string>();

  /** `say` is first given what nobody has seen yet. Call the result to stop. */
  listen(say: Say): () => void {
    this.#unseen.forEach((text) => say(`earlier on this connection: ${text}`));
    this.#unseen.clear();
    this.#listeners.add(say);
    return () => void this.#listeners.delete(say);
  }

  /** Without `keep`, it is not saved for a later command, by when it may be untrue. */
  tell(text: string, keep = true): void {
    if (this.#recent.has(text) || this.#recent.size >= MOST_KEPT) return;
    this.#recent.add(text);
    setTimeout(() => this.#recent.delete(text), REPEAT_MS).unref();
    if (!this.isShared) process.stderr.write(ownMessage(text));
    else if (this.#listeners.size > 0) this.#listeners.forEach((say) => say(text));
    else if (!writeToTerminal(text) && keep && this.#unseen.size < MOST_KEPT) this.#unseen.add(text);
  }
}
