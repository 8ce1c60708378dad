import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Folder } from '../../src/protocol/share/folder.js';
import { temporaryFolder } from './commands.js';

export async function openTemporaryFolder() {
  const folder = await Folder.open(temporaryFolder());
  onTestFinished(() => folder.close());
  return folder;
}

/** Every plain file beneath a folder in which files come and go, as {path, size}. */
export function filesUnder(folder) {
  try {
    return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return filesUnder(path);
      const stats = statSync(path, { throwIfNoEntry: false });
      return stats?.isFile() ? [{ path, size: stats.size }] : [];
    });
  } catch (error) {
    if (error.code === 'ENOENT') return [];
    throw error;
  }
}

export function bytesUnder(folder) {
  return filesUnder(folder).reduce((sum, { size }) => sum + size, 0);
}
