import type { Hash } from 'node:crypto';
import type { BigIntStats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { exactPath } from '../../../common/exact-system.js';
import { printable } from '../../../common/printable.js';
import type { FileInfo } from './entries.js';
import { infoOf, readOpenRange } from './local-files.js';

/** A local file that is being sent, and that another program may save again meanwhile. */
export class Source {
  /** As it was opened. It may have been replaced since it was listed, and the old size would cut it short. */
  readonly info: FileInfo;

  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
    private readonly opened: BigIntStats,
  ) {
    this.info = infoOf(path, opened);
  }

  static async open(path: string): Promise<Source> {
    const file = await open(exactPath(path));
    try {
      return new Source(path, file, await file.stat({ bigint: true }));
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** The bytes are also added to `hash`. */
  read(range: [start: number, end: number] = [0, this.info.size], hash?: Hash): AsyncGenerator<Buffer> {
    return readOpenRange(this.file, printable(this.path), range, hash);
  }

  async isUntouched(): Promise<boolean> {
    const now = await this.file.stat({ bigint: true });
    return (['size', 'mtimeNs', 'ctimeNs'] as const).every((field) => now[field] === this.opened[field]);
  }

  /**
   * Whether what was read is one version of the file. `before` and `after` are a hash without and with those bytes, and
   * `before` is used up. A file that has only grown, as a log does, counts; so does one that was renamed over.
   */
  async wasReadWhole(before: Hash, after: Hash): Promise<boolean> {
    if (await this.isUntouched()) return true;
    const { size, mtimeNs } = await this.file.stat({ bigint: true });
    const { opened } = this;
    if (size < opened.size || (size === opened.size && mtimeNs !== opened.mtimeNs)) return false;
    for await (const data of this.read()) before.update(data);
    return before.digest().equals(after.copy().digest());
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
