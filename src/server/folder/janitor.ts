import { pause } from '../../protocol/deadline.js';
import type { Folder } from '../../protocol/share/folder.js';

/** Removal fails while another host has a file open, so it is tried again after these waits. */
const RETRY_MS = [200, 1000, 5000, 30_000, 120_000];

/** Removes what is finished with, one thing at a time so that it never crowds out real work. */
export class Janitor {
  #line: Promise<unknown> = Promise.resolve();
  readonly #stopping = new AbortController();

  /** Resolves with whether it is gone. */
  async remove(parent: Folder, name: string): Promise<boolean> {
    for (const wait of RETRY_MS) {
      const removal = this.#line
        .then(() => parent.removeTree(name))
        .then(
          () => true,
          () => false,
        );
      this.#line = removal;
      if (await removal) return true;
      await pause(wait, this.#stopping.signal);
      if (this.#stopping.signal.aborted) break;
    }
    return false;
  }

  /** Finishes what is in line, and tries nothing again. */
  async close(): Promise<void> {
    this.#stopping.abort();
    await this.#line;
  }
}
