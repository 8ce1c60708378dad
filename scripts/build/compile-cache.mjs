import { copyFileSync, writeFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';

/** Writes the client's CommonJS bundle as a function that cached-loader.cjs can run, and its bytecode beside it. */
export function writeCached(outdir, bundle) {
  // A script that comes from a cache can't import, so its loader does that for it.
  const body = bundle.replaceAll('import("./apart/', 'importApart("./apart/');
  // As ASCII it needs no decoding.
  const source = `(function (module, importApart) {${body}\n})`.replace(
    /[^\0-\x7f]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  if (/[^.\w]import\(/.test(source)) throw new Error('the client has a dynamic import that its loader does not make');
  setFlagsFromString('--no-lazy');
  const script = new Script(source);
  setFlagsFromString('--lazy');
  writeFileSync(`${outdir}/client-code.js`, source);
  writeFileSync(`${outdir}/client-code.cache`, script.createCachedData());
  copyFileSync(new URL('cached-loader.cjs', import.meta.url), `${outdir}/client.cjs`);
}
