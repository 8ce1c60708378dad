// ssh's -W.
import { Duplex } from 'node:stream';
import { deferred } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { formatDuration } from '../../../common/units.js';
import { giveUpMs } from '../../connection/pace.js';
import type { TunnelSocket } from '../../../protocol/session/tunnels.js';
import type { Connection } from '../../connection/connection.js';
import type { RemotePort } from '../../connection/forwarding.js';
import type { UserIo } from '../../terminal/user-io.js';

/** Stdin and stdout as one end of a tunnel. */
class StdioSocket extends Duplex implements TunnelSocket {
  #reading = false;

  constructor(private readonly io: UserIo) {
    super();
  }

  override _read(): void {
    if (!this.#reading) {
      this.#reading = true;
      process.stdin
        .on('data', (data) => this.push(data) || process.stdin.pause())
        .on('end', () => this.push(null))
        .on('error', (error) => this.destroy(new FakeCmdError('unreachable', `cannot read stdin: ${error.message}`)));
    }
    process.stdin.resume();
  }

  override _write(data: Buffer, _encoding: string, done: (error?: Error) => void): void {
    this.io.write('stdout', data).then(() => done(), done);
  }

  setNoDelay(): this {
    return this;
  }

  /** Called only once the output has been ended, and its last write ends the run. */
  destroySoon(): void {}

  resetAndDestroy(): this {
    return this.destroy(new FakeCmdError('unreachable', 'the forwarded connection was cut off'));
  }
}

/** As with ssh, it lasts until the far end has no more to send. */
export async function forwardStdio(connection: Connection, io: UserIo, { remote, network }: RemotePort): Promise<void> {
  const { promise: ended, resolve, reject } = deferred<void>();
  const socket = new StdioSocket(io).on('finish', resolve).on('error', reject);
  const lost = `connection lost: no word from the server for ${formatDuration(giveUpMs(connection.route) / 1000)}`;
  let giveUpTimer: NodeJS.Timeout | undefined;
  connection.on('state', (state) => {
    clearTimeout(giveUpTimer);
    if (state.startsWith('waiting'))
      giveUpTimer = setTimeout(() => reject(new FakeCmdError('unreachable', lost)), giveUpMs(connection.route));
  });
  await Promise.all([connection.tunnel(socket, remote, network), ended]).finally(() => clearTimeout(giveUpTimer));
}
