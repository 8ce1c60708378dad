// Builds dist/: the bundle, node-pty's binaries, the licences of what is in it, the library's types, completion and man pages.
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import { bundle } from './build/bundle.mjs';
import { licenceNotices } from './build/licences.mjs';
import { writeManuals } from './build/manuals/write.mjs';
import { copyPty, ptyProblem } from './build/pty.mjs';
import { emitTypes } from './build/types.mjs';

const problem = ptyProblem();
if (problem) {
  console.error(problem);
  process.exit(1);
}

rmSync('dist', { recursive: true, force: true });
const [bundledFiles] = await Promise.all([bundle('dist'), emitTypes('dist/types'), writeManuals('dist')]);
cpSync('scripts/build/libexec', 'dist/libexec', { recursive: true });
writeFileSync('dist/LICENSES.txt', licenceNotices([...bundledFiles, ...copyPty('dist/pty')]));
