import gitignore from 'ignore';
import { readTextFile } from '../../../common/text-file.js';
import { localPath } from './local-files.js';

const MAX_FILE_BYTES = 2 ** 20;

/** Whether a path, which is relative to a source folder, is excluded. */
export type Excludes = (path: string, isFolder: boolean) => boolean;

/** Undefined if nothing is excluded. As in git, the last pattern that matches counts, and the command line's come last. */
export async function readExcludes(files: string[] = [], patterns: string[] = []): Promise<Excludes | undefined> {
  if (files.length + patterns.length === 0) return undefined;
  const texts = await Promise.all(files.map((file) => readTextFile(localPath(file), MAX_FILE_BYTES)));
  // An option's `#*#` is meant as a pattern, since nobody writes a comment there.
  const rules = [...texts.flatMap((text) => text.split(/\r?\n/)), ...patterns.map((text) => text.replace(/^#/, '\\#'))];
  const matcher = gitignore({ ignoreCase: false, allowRelativePaths: true }).add(rules);
  return (path, isFolder) => matcher.ignores(isFolder ? `${path}/` : path);
}

/**
 * Whether a source itself is excluded, as `node_modules` may be in `put * dir`. A folder that is the only source never is:
 * the patterns are about what it holds, and a project's own name is often among them.
 */
export function isExcludedSource(
  excludes: Excludes | undefined,
  name: string,
  isFolder: boolean,
  count: number,
): boolean {
  return name !== '.' && (count > 1 || !isFolder) && (excludes?.(name, isFolder) ?? false);
}

/** The same for paths that are relative to the destination folder, in which the sources are called `names`. */
export function atDestination(excludes: Excludes | undefined, names: string[]): Excludes {
  const tops = new Set(names);
  return (path, isFolder) => {
    const cut = path.indexOf('/');
    return excludes?.(cut >= 0 && tops.has(path.slice(0, cut)) ? path.slice(cut + 1) : path, isFolder) ?? false;
  };
}
