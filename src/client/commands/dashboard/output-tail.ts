import { stripVTControlCharacters } from 'node:util';
import { ignore } from '../../../common/async.js';
import { errorMessage } from '../../../common/errors.js';
import { printable } from '../../../common/printable.js';
import type { Connection } from '../../connection/connection.js';
import type { OutputReading } from '../../connection/job-logs.js';

const LINES = 100;
const KEPT_BYTES = 64 * 1024;

/** Plain lines from a stream's last bytes. Of a line that redraws itself, as a progress bar does, the last state. */
function plainLines(bytes: Buffer): string[] {
  const lines = stripVTControlCharacters(bytes.toString()).replace(/\n$/, '').split('\n').slice(-LINES);
  return lines.map((line) =>
    printable((line.split('\r').findLast(Boolean) ?? '').replaceAll('\t', '  ').slice(0, 500)),
  );
}

/** The end of one job's output, kept up to date. */
export class OutputTail {
  #bytes: Buffer = Buffer.alloc(0);
  #follower: OutputReading | undefined;
  #stopped = false;

  constructor(connection: Connection, job: string) {
    this.#follow(connection, job).catch((error: unknown) => (this.#bytes = Buffer.from(`(${errorMessage(error)})`)));
  }

  get lines(): string[] {
    return plainLines(this.#bytes);
  }

  stop(): void {
    this.#stopped = true;
    this.#follower?.stop();
  }

  async #follow(connection: Connection, job: string): Promise<void> {
    const found = await connection.request('find', { job });
    if (found.log === 'none') throw new Error(found.info.ending?.message ?? 'no output');
    const from = await connection.logs.tail(found, LINES);
    if (this.#stopped) return;
    this.#follower = connection.logs.open(found.info, Buffer.from(found.key, 'hex'), { from, onDropped: ignore });
    if (found.log === 'broken') this.#follower.writerIs('gone');
    await this.#follower.follow(({ data }) => {
      this.#bytes = Buffer.concat([this.#bytes, data.subarray(-KEPT_BYTES)]).subarray(-KEPT_BYTES);
    });
  }
}
