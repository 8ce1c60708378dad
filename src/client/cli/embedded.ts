import { fileURLToPath } from 'node:url';
import { absolutePath } from '../../common/exact-system.js';
import { surviveClosedTerminal } from '../../common/terminal-exit.js';
import { canUseTerminal } from '../foreground/shell.js';
import type { ConnectOptions } from '../library/types.js';

/** This module is bundled into dist/. */
const CLIENT_PATH = fileURLToPath(new URL('../bin/fake-cmd-client', import.meta.url));

type CLIOptions = Omit<ConnectOptions, 'signal'>;

/** The prompt, on this process's terminal. If stdin is not a terminal, its lines are run in order. */
export class CLI {
  readonly #dir: string;
  readonly #options: CLIOptions;

  constructor(dir: string, options: CLIOptions = {}) {
    this.#dir = dir;
    this.#options = options;
  }

  /** Resolves with the status that `fake-cmd-client` would exit with. Failures are reported on stderr. */
  async run(): Promise<number> {
    surviveClosedTerminal();
    const { runClient } = await import('./run-client.js');
    const { findPlace, refuseRemembered, rememberedForLines, targetOf } = await import('../commands/names/place.js');
    return runClient(async () => {
      const place = await findPlace(this.#dir);
      refuseRemembered(place, canUseTerminal() ? ['all'] : ['all', 'pty'], "the library's CLI");
      const { pty, noPty, keepState } = place.options;
      const target = {
        ...targetOf(place, this.#options),
        dir: await absolutePath(place.dir),
        remembered: rememberedForLines(place),
        written: place.written,
        clientPath: CLIENT_PATH,
      };
      return { target, task: { kind: 'prompt', keepState, pty: noPty ? false : pty } };
    });
  }
}
