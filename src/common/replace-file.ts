// Replaces a file that belongs to the user, such as a config file.
import { chmod, mkdir, readlink, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { ignore } from './async.js';

/** A link, as into a repository of dotfiles, stays a link, also if its file is yet to be made. */
export async function linkTarget(path: string): Promise<string> {
  const followOne = (): Promise<string> =>
    readlink(path).then(
      (target) => resolve(dirname(path), target),
      () => path,
    );
  return realpath(path).catch(followOne);
}

/** Writes the file whole or not at all, and keeps its mode. */
export async function replaceFile(path: string, bytes: Buffer): Promise<void> {
  const draft = `${path}.fake-cmd-${process.pid}`;
  const { mode = 0o600 } = (await stat(path).catch(ignore)) ?? {};
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(draft, bytes, { mode: 0o600, flush: true });
    await chmod(draft, mode & 0o777);
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true }).catch(ignore);
  }
}
