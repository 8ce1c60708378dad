import { constants } from 'node:fs';
import { access, readdir, stat } from 'node:fs/promises';
import { basename, join, relative, resolve } from 'node:path';
import { errorCode, errorMessage } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/job/quantities.js';
import { MOST_UPLOAD_BYTES, UPLOAD_PIECE, VOLUMES, type Upload } from '../../protocol/workflow/definition.js';
import { readRange } from '../transfer/local-files.js';
import type { WrittenStep } from './file.js';

const MOST_FILES = 10_000;
const DEEPEST = 32;

/** A workflow's uploads as one run of bytes, in which a file that many jobs use stands once. */
export class Uploads {
  readonly #files = new Map<string, Omit<Upload, 'path'>>();
  #size = 0;

  /** `folder` is the workflow file's. */
  constructor(private readonly folder: string) {}

  /** A file keeps its path, unless that leads out of the folder: it then lands under its own name. */
  async of(step: WrittenStep): Promise<Upload[]> {
    const uploads = new Map<string, Upload>();
    for (const field of step.uploads) {
      const written = field.text();
      if (written === undefined) continue;
      const source = resolve(this.folder, written.replaceAll('\\', '/'));
      const path = relative(this.folder, source);
      await this.#add(
        source,
        /^\.\.(\/|$)/.test(path) ? basename(source) : path,
        uploads,
        step.volumes.length > 0,
      ).catch((error: unknown) =>
        field.complain(
          errorCode(error) === 'ENOENT'
            ? `there is no ${JSON.stringify(written)} in ${this.folder}`
            : errorMessage(error),
        ),
      );
    }
    return [...uploads.values()];
  }

  async *pieces(): AsyncGenerator<Buffer> {
    let held: Buffer = Buffer.alloc(0);
    for (const [source, { size }] of this.#files) {
      for await (const data of readRange(source, 0, size)) {
        held = Buffer.concat([held, data]);
        for (; held.length >= UPLOAD_PIECE; held = held.subarray(UPLOAD_PIECE)) yield held.subarray(0, UPLOAD_PIECE);
      }
    }
    if (held.length > 0) yield held;
  }

  async #add(source: string, path: string, uploads: Map<string, Upload>, hasVolumes: boolean): Promise<void> {
    const stats = await stat(source);
    if (hasVolumes && path.split('/')[0] === VOLUMES) throw new Error(`${path} would land where the job's volumes are`);
    if (path.split('/').length > DEEPEST)
      throw new Error(`${source} is more than ${DEEPEST} folders deep; is a link leading in a circle?`);
    if (stats.isDirectory()) {
      for (const name of (await readdir(source)).sort())
        await this.#add(join(source, name), join(path, name), uploads, hasVolumes);
      return;
    }
    if (!stats.isFile()) throw new Error(`${source} is not a file or a folder`);
    await access(source, constants.R_OK);
    const file = this.#files.get(source) ?? this.#take(source, stats.size, (stats.mode & 0o100) !== 0);
    if ((uploads.get(path)?.offset ?? file.offset) !== file.offset) throw new Error(`two files would land as ${path}`);
    uploads.set(path, { path, ...file });
  }

  #take(source: string, size: number, executable: boolean): Omit<Upload, 'path'> {
    if (this.#size + size > MOST_UPLOAD_BYTES || this.#files.size >= MOST_FILES) {
      throw new Error(
        `with ${source}, the uploads are over ${formatSize(MOST_UPLOAD_BYTES)} or ${MOST_FILES} files; put data into a volume instead`,
      );
    }
    const file = { offset: this.#size, size, executable };
    this.#files.set(source, file);
    this.#size += size;
    return file;
  }
}
