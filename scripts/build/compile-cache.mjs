// Node 20 has no compile cache of its own, so the build makes one for the client. cached-loader.cjs reads it.
import { mkdirSync, writeFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';

const escaped = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;

/**
 * Writes a bundle as a function, and beside it the bytecode of all that ran while it was loaded and `rehearse` used
 * it. That of every function takes as long to read as to make, so `whole` is for a bundle of which most will run.
 */
export async function writeCached(outdir, name, bundle, { rehearse, whole } = {}) {
  // A script that comes from a cache can't import, so its loader does that for it.
  const body = bundle.replaceAll('import("./apart/', 'importApart("./apart/');
  if (/[^.\w]import\(/.test(body)) throw new Error(`${name} has a dynamic import that its loader does not make`);
  // As ASCII it needs no decoding.
  const source = `(async function (loaded, require, importApart) {${body}\n})`.replace(/[^\0-\x7f]/g, escaped);
  if (whole) setFlagsFromString('--no-lazy');
  const script = new Script(source);
  setFlagsFromString('--lazy');
  let exports;
  await script.runInThisContext()((given) => (exports = given), process.getBuiltinModule);
  rehearse?.(exports);
  mkdirSync(`${outdir}/cached`, { recursive: true });
  writeFileSync(`${outdir}/cached/${name}.js`, source);
  writeFileSync(`${outdir}/cached/${name}.bytecode`, script.createCachedData());
}
