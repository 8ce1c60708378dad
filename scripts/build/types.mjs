import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const IMPORT = /(?:from |import\(|^import )['"]([^'"]+)['"]/gm;

/** Writes the declarations that the library's users need, and no others. */
export async function emitTypes(outdir) {
  // Type errors are for `npm run typecheck` to find.
  const options = ['--declaration', '--emitDeclarationOnly', '--noCheck', '--stripInternal', '--outDir', outdir];
  const [status] = await once(spawn('node_modules/.bin/tsc', options, { stdio: 'inherit' }), 'close');
  if (status !== 0) throw new Error(`tsc ended with status ${status}`);

  const entry = join(outdir, 'index.d.ts');
  const needed = reachableFrom(entry);
  for (const name of readdirSync(outdir, { recursive: true })) {
    const path = join(outdir, name);
    const isNeeded = needed.some((file) => file === path || file.startsWith(`${path}/`));
    if (!isNeeded) rmSync(path, { recursive: true, force: true });
  }
  // TypeScript loads no @types package unasked.
  writeFileSync(entry, `/// <reference types="node" />\n${readFileSync(entry, 'utf8')}`);
}

function reachableFrom(entry) {
  const files = new Set([entry]);
  for (const file of files) {
    for (const [, specifier] of readFileSync(file, 'utf8').matchAll(IMPORT)) {
      if (specifier.startsWith('.')) files.add(join(dirname(file), specifier.replace(/\.js$/, '.d.ts')));
    }
  }
  return [...files];
}
