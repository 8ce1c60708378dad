export interface CLIOptions {
  /** Put before this session's id, to tell it from others in `ls-session`. */
  idPrefix?: string;
  /** How long to wait for a server to start. */
  waitSeconds?: number;
}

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
    const { runClient } = await import('./shell/run-client.js');
    return runClient(() => ({ target: { ...this.#options, dir: this.#dir }, task: { kind: 'prompt' } }));
  }
}
