// Builds dist/: the bundle, node-pty's binaries, the licences of what is in it, and the library's types.
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { bundle } from './build/bundle.mjs';
import { licenceNotices } from './build/licences.mjs';
import { copyPty, ptyProblem } from './build/pty.mjs';
import { emitTypes } from './build/types.mjs';

const problem = ptyProblem();
if (problem) {
  console.error(problem);
  process.exit(1);
}

rmSync('dist', { recursive: true, force: true });
const [bundledFiles] = await Promise.all([bundle('dist'), emitTypes('dist/types')]);
cpSync('scripts/build/libexec', 'dist/libexec', { recursive: true });
writeFileSync('dist/LICENSES.txt', licenceNotices([...bundledFiles, ...copyPty('dist/pty')]));
