// Builds a released version from git history. It needs no test runner, so the benchmark uses it too.
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('../..', import.meta.url)).replace(/\/$/, '');

export const RELEASES = [
  { version: '0.1.0', commit: 'a3d91ea' },
  { version: '0.2.0', commit: 'f3ac162' },
];
export const [FIRST_RELEASE] = RELEASES;

// The checkout may be another user's, which git otherwise refuses to read.
const GIT = ['-c', 'safe.directory=*', '-C', ROOT];

/** Why the release can't be built here, or undefined. */
export function releaseLack({ commit } = FIRST_RELEASE) {
  const { error, status } = spawnSync('git', [...GIT, 'cat-file', '-e', `${commit}^{commit}`]);
  if (error) return 'git is not installed, so the release cannot be built';
  return status === 0 ? undefined : `this checkout's history does not have the release, ${commit}`;
}

/** Builds with today's node_modules, so that it needs no registry. */
export function buildReleaseIn(root, { commit } = FIRST_RELEASE) {
  chmodSync(root, 0o755);
  const archive = execFileSync('git', [...GIT, 'archive', commit], { maxBuffer: 2 ** 28 });
  execFileSync('tar', ['x', '--no-same-owner', '-C', root], { input: archive });
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'));
  // Today's node-pty also takes the size in pixels, which 0.1.0's did not.
  const terminal = join(root, 'src/server/sandbox/streams/terminal.ts');
  if (commit === FIRST_RELEASE.commit)
    writeFileSync(terminal, readFileSync(terminal, 'utf8').replace(/pty\.resize\([^)]*/, '$&, 0, 0'));
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: root });
  return { root, client: join(root, 'bin/fake-cmd-client'), server: join(root, 'bin/fake-cmd-server') };
}
