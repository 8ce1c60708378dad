import { spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hostEnvironment, temporaryFolder } from '../support/commands.js';
import { CONTAINER_DRIVERS } from './sandboxes.js';

const FOLDERS = {
  home: 'home',
  work: 'work',
  keys: 'state/deep/keys',
  share: 'share',
  ours: 'share/.fake-cmd',
  other: 'other',
};

/** A server's folders, each holding `file`. They are open to every user, so only a container can keep a command out. */
export function layOutMachine() {
  const base = temporaryFolder();
  chmodSync(base, 0o755);
  const folders = Object.fromEntries(Object.entries(FOLDERS).map(([name, path]) => [name, join(base, path)]));
  for (const folder of Object.values(folders)) {
    mkdirSync(folder, { recursive: true });
    chmodSync(folder, 0o777);
    writeFileSync(join(folder, 'file'), 'private\n');
  }
  const environment = { ...hostEnvironment(folders.home), SERVER_TOKEN: 'private' };
  return {
    base,
    ...folders,
    settings: { startFolder: folders.work, environment, hidden: [folders.keys, folders.ours] },
  };
}

/** firejail turns some accounts away, `nobody` among them. */
export function firejailRefuses(ids = {}) {
  return spawnSync('firejail', ['--quiet', '--noprofile', 'true'], { cwd: '/', ...ids }).status !== 0;
}

/** Each driver that gives the standard profile on the machine's own files. */
export const STANDARD_DRIVERS = [...CONTAINER_DRIVERS, { driver: 'firejail', missing: firejailRefuses() }];
