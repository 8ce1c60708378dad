// Everything but node-pty is bundled, since a start from a few files is several times quicker.
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { writeCached } from './compile-cache.mjs';
import { lazyBuiltins, lazyTextTables } from './quick-start.mjs';

/** Whenever a user has DEV=true set, Ink loads React's developer tools and its own package.json, and finds neither. */
const withoutInkDevtools = {
  name: 'without-ink-devtools',
  setup({ onLoad }) {
    onLoad({ filter: /node_modules\/ink\/build\/utils\.js$/ }, () => ({
      contents: 'export const isDev = () => false;',
    }));
    onLoad({ filter: /node_modules\/ink\/build\/devtools\.js$/ }, () => ({ contents: '' }));
  },
};

/**
 * Large, and not needed by most runs, so each is a file of its own. It has its own copy of whatever it imports, and
 * must not rely on sharing a class or a variable with its importer.
 */
const APART = {
  certificate: 'src/protocol/session/certificate.ts',
  iconv: 'src/client/foreground/iconv.ts',
  views: 'src/client/views/index.ts',
  screen: 'src/server/jobs/execution/screen.ts',
};

const loadedApart = {
  name: 'loaded-apart',
  setup({ onResolve }) {
    const stem = (path) => path.replace(/\.\w+$/, '');
    onResolve({ filter: /^\./ }, ({ path, resolveDir, kind }) => {
      const name = Object.keys(APART).find((key) => stem(resolve(APART[key])) === stem(resolve(resolveDir, path)));
      if (!name || kind === 'entry-point') return undefined;
      if (kind !== 'dynamic-import') throw new Error(`${APART[name]} may only be imported dynamically`);
      return { path: `./apart/${name}.js`, external: true };
    });
  },
};

/** Leaves out the option parser, the prompt and the table of commands, none of which `DIR -- COMMAND` loads. */
const withoutOtherForms = {
  name: 'without-other-forms',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^\./ }, ({ importer, kind }) =>
      kind === 'dynamic-import' && /client\/shell\/(arguments|run-client)\.ts$/.test(importer)
        ? { path: 'other-forms', namespace: 'left-out' }
        : undefined,
    );
    onLoad({ filter: /./, namespace: 'left-out' }, () => ({
      contents: 'throw new Error("this part of the client is not in its one-shot bundle"); module.exports = {};',
    }));
  },
};

/** As CommonJS it takes Node's own modules as they are. */
const asClient = (...plugins) => ({
  format: 'cjs',
  plugins: [withoutInkDevtools, lazyTextTables, loadedApart, ...plugins],
});

const COMMON = {
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  external: ['node-pty'],
  plugins: [withoutInkDevtools, lazyBuiltins, lazyTextTables],
  // Where there is a fetch, Yoga loads an HTTP client to read its own WebAssembly out of a string.
  define: { 'process.env.NODE_ENV': '"production"', fetch: 'undefined' },
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  metafile: true,
  logLevel: 'warning',
};

const drawPrompt = ({ drawLiveArea }) =>
  drawLiveArea({ editor: { prompt: '$ ', text: '', cursor: 0 }, indent: 0, size: { columns: 80, rows: 24 } });

async function buildCached(outdir, name, entry, options, caching) {
  const stdin = { contents: `import * as all from './${entry}'; loaded(all);`, resolveDir: '.' };
  const result = await build({ ...COMMON, ...options, stdin, write: false });
  await writeCached(outdir, name, result.outputFiles[0].text, caching);
  return result;
}

/** Resolves to the source files that went into the bundles. Each file costs a millisecond to load, so there are few. */
export async function bundle(outdir) {
  const lean = { ...COMMON, outdir, plugins: [...COMMON.plugins, loadedApart] };
  const results = await Promise.all([
    build({ ...COMMON, entryPoints: APART, outdir: `${outdir}/apart` }),
    build({
      ...lean,
      entryPoints: { index: 'src/index.ts', server: 'src/server/main.ts', keeper: 'src/server/jobs/keeper/main.ts' },
    }),
    build({
      ...COMMON,
      entryPoints: ['scripts/build/cached-loader.cjs'],
      format: 'cjs',
      plugins: [],
      outfile: `${outdir}/client.cjs`,
    }),
    buildCached(outdir, 'client', 'src/client/main.ts', asClient()),
    buildCached(outdir, 'one-shot', 'src/client/main.ts', asClient(withoutOtherForms), { whole: true }),
    buildCached(
      outdir,
      'views',
      APART.views,
      { define: { ...COMMON.define, 'import.meta.url': '""' } },
      { rehearse: drawPrompt },
    ),
    // For the offline pack: the whole client in one file.
    build({ ...COMMON, entryPoints: ['src/client/standalone.ts'], outfile: `${outdir}/fake-cmd-client.mjs` }),
  ]);
  const inputs = results.flatMap(({ metafile }) =>
    Object.values(metafile.outputs).flatMap((output) => Object.keys(output.inputs)),
  );
  return [...new Set(inputs)];
}
