// Builds dist/: the bundle, the licences of what is in it, and the library's types.
import { rmSync, writeFileSync } from 'node:fs';
import { bundle } from './build/bundle.mjs';
import { licenceNotices } from './build/licences.mjs';
import { emitTypes } from './build/types.mjs';

rmSync('dist', { recursive: true, force: true });
const [bundledFiles] = await Promise.all([bundle('dist'), emitTypes('dist/types')]);
writeFileSync('dist/LICENSES.txt', licenceNotices(bundledFiles));
