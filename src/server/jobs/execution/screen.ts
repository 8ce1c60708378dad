import { SerializeAddon } from '@xterm/addon-serialize';
import headless from '@xterm/headless';
import type { TerminalSize } from '../../../protocol/job/spec.js';
import type { OutputPlace, Screen } from '../../../protocol/messages/requests.js';

const SCROLLBACK_LINES = 200;
const MOST_UNDRAWN = 2 ** 20;
/** Modes that the serializer leaves out, with their usual values: the cursor's being shown, and SGR mouse reports. */
const OTHER_MODES = new Map([
  [25, true],
  [1006, false],
]);

/** What a terminal job has on its screen, so that a client that attaches can draw it. */
export class ScreenModel {
  readonly #terminal: headless.Terminal;
  readonly #serializer = new SerializeAddon();
  readonly #modes = new Map(OTHER_MODES);
  #drawn: OutputPlace = { offset: 0, chunk: 0 };
  #undrawn = 0;

  constructor({ columns, rows }: TerminalSize) {
    this.#terminal = new headless.Terminal({
      cols: columns,
      rows,
      scrollback: SCROLLBACK_LINES,
      allowProposedApi: true,
      logLevel: 'off',
    });
    this.#terminal.loadAddon(this.#serializer);
    for (const final of ['h', 'l']) {
      this.#terminal.parser.registerCsiHandler({ prefix: '?', final }, (modes) => {
        for (const mode of OTHER_MODES.keys()) if (modes.includes(mode)) this.#modes.set(mode, final === 'h');
        return false;
      });
    }
  }

  get behind(): boolean {
    return this.#undrawn > MOST_UNDRAWN;
  }

  /** `end` is the place in the log after these bytes. */
  write(data: Buffer, end: OutputPlace, onDrawn: () => void): void {
    this.#undrawn += data.length;
    this.#terminal.write(data, () => {
      this.#undrawn -= data.length;
      this.#drawn = end;
      onDrawn();
    });
  }

  resize({ columns, rows }: TerminalSize): void {
    this.#terminal.write('', () => this.#terminal.resize(columns, rows));
  }

  snapshot(): Promise<Screen> {
    return new Promise((resolve) => {
      this.#terminal.write('', () => {
        const changed = [...this.#modes].filter(([mode, on]) => on !== OTHER_MODES.get(mode));
        const modes = changed.map(([mode, on]) => `\x1b[?${mode}${on ? 'h' : 'l'}`).join('');
        resolve({ ...this.#drawn, codes: this.#serializer.serialize() + modes });
      });
    });
  }
}
