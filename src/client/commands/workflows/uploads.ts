import { constants } from 'node:fs';
import { access, stat } from 'node:fs/promises';
import { basename, isAbsolute, join, posix, relative, resolve } from 'node:path';
import { FakeCmdError, errorCode, errorMessage } from '../../../common/errors.js';
import { exactNames } from '../../../common/exact-system.js';
import { withSlashes } from '../../../common/platform.js';
import { printable } from '../../../common/printable.js';
import { formatSize } from '../../../common/units.js';
import { hasRawBytes } from '../../../common/raw-bytes.js';
import {
  MOST_FILE_BYTES,
  VOLUMES,
  type Upload,
  MOST_FILES,
  type UploadEntry,
} from '../../../protocol/messages/workflow/definition.js';
import { modeToSend } from '../transfer/local-files.js';
import { Source } from '../transfer/source.js';
import type { WrittenStep } from './file.js';

const MAX_DEPTH = 32;
const A_FOLDER = 'folder';

/** One of a step's `files` or `directories`, with all that is in it. */
export interface Tree {
  entries: UploadEntry[];
  /** What each destination path gets: a file's source, or A_FOLDER. */
  destinations: Map<string, string>;
}

/** Finds a workflow's uploads. However many jobs name a file or a folder, it is looked at once and sent once. */
export class Uploads {
  /** The total bytes of the files. */
  size = 0;
  readonly #files = new Map<string, Omit<Upload, 'path'>>();
  readonly #emptyFolders = new Set<string>();
  readonly #trees = new Map<string, Promise<Tree>>();
  readonly #destinations = new Map<string, string>();
  /** Destinations that have more than one source. That is an error only within one step. */
  readonly #conflicts = new Set<string>();

  /** `folder` is the workflow file's. */
  constructor(private readonly folder: string) {}

  async of(step: WrittenStep): Promise<Tree[]> {
    const claimed = new Map<string, string>();
    const fields = new Map<Tree, WrittenStep['field']>();
    for (const field of step.uploads) {
      const written = field.text();
      if (written === undefined) continue;
      try {
        const tree = await this.#tree(resolve(this.folder, written.replaceAll('\\', '/')));
        if (step.volumes.length > 0 && tree.destinations.has(VOLUMES))
          throw new Error(`${VOLUMES} would land where the job's volumes are`);
        fields.set(tree, field);
      } catch (error) {
        const missing = errorCode(error) === 'ENOENT';
        field.complain(missing ? `there is no ${JSON.stringify(written)} in ${this.folder}` : errorMessage(error));
      }
    }
    for (const [{ destinations }, field] of fields) {
      for (const path of destinations.size < this.#conflicts.size ? destinations.keys() : this.#conflicts) {
        const what = destinations.get(path);
        if (what === undefined) continue;
        if ((claimed.get(path) ?? what) !== what) field.complain(`two files would land as ${path}`);
        claimed.set(path, what);
      }
    }
    return [...fields.keys()];
  }

  async *contents(): AsyncGenerator<Buffer> {
    for (const [path, { size }] of this.#files) {
      const source = await Source.open(path);
      try {
        // The server has been told each file's size, so a file of another size can't be sent.
        if (source.info.size === size) yield* source.read();
        if (source.info.size !== size || !(await source.isUntouched()))
          throw new FakeCmdError(
            'failed',
            `${printable(path)} changed while it was being uploaded\nRun the workflow again.`,
          );
      } finally {
        await source.close();
      }
    }
  }

  #tree(source: string): Promise<Tree> {
    const tree = this.#trees.get(source) ?? this.#read(source);
    this.#trees.set(source, tree);
    return tree;
  }

  /** A file keeps its relative path. One from outside the workflow's folder gets only its base name. */
  async #read(source: string): Promise<Tree> {
    const within = withSlashes(relative(this.folder, source));
    // From another drive, the relative path is an absolute one.
    const path = /^\.\.(\/|$)/.test(within) || isAbsolute(within) ? basename(source) : within;
    const tree: Tree = { entries: [], destinations: new Map() };
    for (const { index } of path.matchAll(/\//g)) this.#claim(tree, path.slice(0, index), A_FOLDER);
    await this.#add(tree, source, path);
    return tree;
  }

  async #add(tree: Tree, source: string, path: string): Promise<void> {
    if (hasRawBytes(source)) throw new Error(`the name ${source} is not UTF-8; rename it, or upload an archive`);
    const stats = await stat(source);
    if (path.split('/').length > MAX_DEPTH)
      throw new Error(`${source} is more than ${MAX_DEPTH} folders deep; is a link leading in a circle?`);
    if (stats.isDirectory()) {
      const names = (await exactNames(source)).sort();
      this.#claim(tree, path, A_FOLDER);
      if (names.length === 0 && path !== '') tree.entries.push(this.#takeEmptyFolder(source, path));
      for (const name of names) await this.#add(tree, join(source, name), posix.join(path, name));
      return;
    }
    if (!stats.isFile()) throw new Error(`${source} is not a file or a folder`);
    await access(source, constants.R_OK);
    const executable = ((await modeToSend(source, 'file', stats.mode)) & 0o100) !== 0;
    const file = this.#files.get(source) ?? this.#takeFile(source, stats.size, executable);
    this.#claim(tree, path, source);
    tree.entries.push({ path, ...file });
  }

  #claim(tree: Tree, path: string, what: string): void {
    tree.destinations.set(path, what);
    if ((this.#destinations.get(path) ?? what) !== what) this.#conflicts.add(path);
    this.#destinations.set(path, what);
  }

  #takeEmptyFolder(source: string, path: string): UploadEntry {
    if (this.#emptyFolders.add(source).size <= MOST_FILES) return { path, folder: true };
    throw new Error(`with ${source}, the uploads have over ${MOST_FILES} empty folders`);
  }

  #takeFile(source: string, size: number, executable: boolean): Omit<Upload, 'path'> {
    if (this.size + size > MOST_FILE_BYTES || this.#files.size >= MOST_FILES) {
      throw new Error(
        `with ${source}, the uploads are over ${formatSize(MOST_FILE_BYTES)} or ${MOST_FILES} files; put data into a volume instead`,
      );
    }
    const file = { offset: this.size, size, executable };
    this.#files.set(source, file);
    this.size += size;
    return file;
  }
}
