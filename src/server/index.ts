import { deferred } from '../common/async.js';
import type { ServerOptions } from './config/options.js';
import type { Stop } from './server.js';

/** Serves one shared folder. */
export class Server {
  readonly #dir: string;
  readonly #options: ServerOptions;
  readonly #ready = deferred();
  readonly #stop = deferred<Stop>();
  #running: Promise<void> | undefined;

  constructor(dir: string, options: ServerOptions = {}) {
    this.#dir = dir;
    this.#options = options;
  }

  /** Serves until `stop()` or a client's `server_shutdown`. Rejects if it can't start. */
  run(): Promise<void> {
    const control = { stopped: this.#stop.promise, stop: this.#stop.resolve, onReady: this.#ready.resolve };
    // Loaded here, so that a program that uses only the client does not pay for loading the server.
    this.#running ??= import('./embedded.js').then(({ runEmbedded }) => runEmbedded(this.#dir, this.#options, control));
    return this.#running;
  }

  /** As `run()`, but resolves as soon as clients can connect. */
  start(): Promise<void> {
    return Promise.race([this.run(), this.#ready.promise]);
  }

  /**
   * Ends every command and session, and frees the folder. With `keepJobs`, detached jobs go on, and they, the queue
   * and the clients wait for the next server. `why` is for the log and the clients.
   */
  async stop({
    why = 'stopped by its program',
    keepJobs = false,
  }: { why?: string; keepJobs?: boolean } = {}): Promise<void> {
    this.#stop.resolve({ why, keepJobs });
    await this.#running;
  }
}
