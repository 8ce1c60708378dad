import { ignore } from '../../common/async.js';
import { Connection } from '../connection/connection.js';
import type { Target } from '../foreground/shell.js';
import type { Say } from './notices.js';

/** The proxy's session with the server. After the server has shut down, the next channel opens a new one. */
export class Remote {
  #opening: Promise<Connection> | undefined;
  readonly #closing = new AbortController();

  constructor(
    private readonly target: Target,
    private readonly say: Say,
  ) {}

  connect(): Promise<Connection> {
    return (this.#opening ??= this.#open());
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#opening?.then((connection) => connection.close(), ignore);
  }

  async #open(): Promise<Connection> {
    const forget = (): void => (this.#opening = undefined);
    const { signal } = this.#closing;
    const options = { ...this.target, signal, onNotice: this.say, isForLines: true, neverGivesUp: true };
    const opening = Connection.open(this.target.dir, options);
    opening.catch(forget);
    const connection = (await opening).once('closed', forget);
    connection.on('tunnels-cut', () => this.say('forwarded connections were cut off, since the server went away'));
    // Each running command listens for the connection's state.
    connection.setMaxListeners(0);
    connection.server.warnings.forEach(this.say);
    return connection;
  }
}
