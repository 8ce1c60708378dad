import { dirname, join, relative, sep } from 'node:path';
import { watch, type FSWatcher } from 'chokidar';
import { withSlashes } from '../../../../common/platform.js';
import type { Excludes } from '../excludes.js';

/**
 * Calls `wake` when something may have changed in the sources. Only folders are watched, since their events tell of their
 * files too, and a file that is saved by renaming would lose a watch of its own.
 */
export function watchSources(
  sources: { path: string; isFolder: boolean }[],
  excludes: Excludes | undefined,
  wake: () => void,
  onError: (error: unknown) => void,
): FSWatcher[] {
  const options = { ignoreInitial: true, followSymlinks: false, atomic: false, ignorePermissionErrors: true };
  const folders = sources
    .filter(({ isFolder }) => isFolder)
    .map(({ path: root }) => {
      const isExcluded = (path: string, isFolder: boolean): boolean => {
        const inner = relative(root, path);
        return inner !== '' && inner.split(sep)[0] !== '..' && !!excludes?.(withSlashes(inner), isFolder);
      };
      return watch(root, {
        ...options,
        ignored: (path, stats) => !!stats && (!stats.isDirectory() || isExcluded(path, true)),
      })
        .on('addDir', wake)
        .on('raw', (_event, name, details) => {
          const { watchedPath = root } = details as { watchedPath?: string };
          if (!name || !isExcluded(join(watchedPath, name), false)) wake();
        });
    });
  const files = new Set(sources.filter(({ isFolder }) => !isFolder).map(({ path }) => path));
  const parents = [...new Set([...files].map(dirname))].map((parent) =>
    watch(parent, { ...options, ignored: (path) => relative(parent, path) !== '' }).on('raw', (_event, name) => {
      if (!name || files.has(join(parent, name))) wake();
    }),
  );
  return [...folders, ...parents].map((watcher) => watcher.on('ready', wake).on('error', onError));
}
