import { fileURLToPath } from 'node:url';
import { surviveClosedTerminal } from '../../common/terminal-exit.js';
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
    const { idPrefix, wait: waitSeconds, serverKey } = this.#options;
    return runClient(() => ({
      target: { dir: this.#dir, idPrefix, waitSeconds, serverKey, clientPath: CLIENT_PATH },
      task: { kind: 'prompt' },
    }));
  }
}
