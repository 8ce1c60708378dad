import { watch, type FSWatcher } from 'chokidar';
import { ignore } from '../../common/async.js';
import { closeHandle, type Folder } from '../../protocol/share/folder.js';
import { MODES } from '../../protocol/share/layout.js';
import { markerOf, parseMarker, type Claimed } from './names.js';
import type { DropPlace } from './place.js';
import { LARGEST_SCRIPT } from './script.js';

export const POLL_MS = 500;

/** The scripts whose results are not complete. The markers of any others are removed. */
export async function unfinishedIn(folder: Folder): Promise<Claimed[]> {
  const files = await folder.list();
  const unfinished: Claimed[] = [];
  for (const claimed of files.flatMap((file) => parseMarker(file) ?? [])) {
    if (files.includes(`${claimed.base}.script`) && !files.includes(`${claimed.base}.exit`)) unfinished.push(claimed);
    else await folder.remove(markerOf(claimed));
  }
  return unfinished;
}

/** A script is claimed by renaming it, and its results grow beside it. */
export class DropInPlace implements DropPlace {
  #watcher: FSWatcher | undefined;

  constructor(readonly results: Folder) {}

  start(onChange: () => void): Promise<Claimed[]> {
    const { path, filesystem } = this.results;
    // chokidar only wakes the polling early. It relies on the folder's mtime, which NFS can cache for a minute.
    const ignored = (each: string): boolean => each !== path && !/\.(sh|cancel)$/i.test(each);
    const options = { depth: 0, followSymlinks: false, ignored, usePolling: !filesystem.local, interval: POLL_MS };
    this.#watcher = watch(path, options).on('all', onChange).on('error', ignore);
    return unfinishedIn(this.results);
  }

  list(): Promise<string[]> {
    return this.results.list();
  }

  readScript(file: string): Promise<Buffer | undefined> {
    return this.results.readFile(file, LARGEST_SCRIPT + 1).catch(ignore);
  }

  async claim(file: string, claimed: Claimed): Promise<void> {
    await closeHandle(await this.results.createFile(markerOf(claimed), MODES.file));
    try {
      await this.results.rename(file, `${claimed.base}.script`);
    } catch (error) {
      await this.results.remove(markerOf(claimed));
      throw error;
    }
  }

  remove(file: string): Promise<void> {
    return this.results.remove(file);
  }

  async close(): Promise<void> {
    await Promise.all([this.#watcher?.close(), this.results.close()]);
  }
}
