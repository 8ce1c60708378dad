import { SerializeAddon } from '@xterm/addon-serialize';
import headless from '@xterm/headless';
import { background } from '../../common/background.js';
import { ModeTracker } from '../../common/terminal/mode-tracker.js';
import type { TerminalSize } from '../../protocol/messages/spec.js';
import type { OutputPosition, Screen } from '../../protocol/messages/requests.js';

const SCROLLBACK_LINES = 200;
const MAX_UNDRAWN_BYTES = 2 ** 20;

/** What a terminal job has on its screen, so that a client that attaches can draw it. */
export class ScreenModel {
  #made: headless.Terminal | undefined;
  readonly #serializer = new SerializeAddon();
  readonly #modes = new ModeTracker();
  #drawn: OutputPosition = { offset: 0, chunk: 0 };
  #undrawn = 0;

  constructor(private readonly size: TerminalSize) {}

  /** Made at first use, since that takes a millisecond, and many lines print nothing. */
  get #terminal(): headless.Terminal {
    if (this.#made) return this.#made;
    const { columns: cols, rows } = this.size;
    this.#made = new headless.Terminal({
      cols,
      rows,
      scrollback: SCROLLBACK_LINES,
      allowProposedApi: true,
      logLevel: 'off',
    });
    this.#made.loadAddon(this.#serializer);
    return this.#made;
  }

  get behind(): boolean {
    return this.#undrawn > MAX_UNDRAWN_BYTES;
  }

  /** `end` is the position in the log after these bytes. */
  write(data: Buffer, end: OutputPosition, onDrawn: () => void): void {
    this.#undrawn += data.length;
    this.#terminal.write(data, () => {
      this.#undrawn -= data.length;
      this.#drawn = end;
      this.#modes.follow(data);
      onDrawn();
    });
  }

  resize({ columns, rows }: TerminalSize): void {
    background(this.#onceDrawn(() => this.#terminal.resize(columns, rows)));
  }

  snapshot(): Promise<Screen> {
    return this.#onceDrawn(() => ({ ...this.#drawn, codes: this.#modes.redo(this.#serializer.serialize()) }));
  }

  /** Catches what `step` throws: after an exception in a callback xterm stops drawing, which would pause the command. */
  #onceDrawn<T>(step: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#terminal.write('', () => {
        try {
          resolve(step());
        } catch (error) {
          reject(error);
        }
      });
    });
  }
}
