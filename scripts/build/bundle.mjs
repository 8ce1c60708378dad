// All JavaScript is bundled, since a start from a few files is several times quicker.
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import nodeVersionProblem from '../../bin/node-version.js';
import { writeBytecode, writeCacheable } from './compile-cache.mjs';
import { lazyTextTables } from './lazy-text-tables.mjs';
import { patchedSsh2 } from './ssh2-patches.mjs';

/** An ES import of one of Node's modules reads every export, which loads the parts that Node would load lazily. */
const lazyBuiltins = {
  name: 'lazy-builtins',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^[\w:/]+$/ }, ({ path }) =>
      process.getBuiltinModule(path) ? { path: path.replace(/^node:/, ''), namespace: 'builtin' } : undefined,
    );
    onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule('node:${path}');`,
    }));
  },
};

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

/** Gives Yoga, Ink's layout engine, a `WebAssembly` that works under `ulimit -v`. See webassembly-fallback.mjs. */
const withWebAssemblyFallback = {
  name: 'with-webassembly-fallback',
  setup({ onLoad }) {
    const fallback = JSON.stringify(resolve('scripts/build/webassembly-fallback.mjs'));
    onLoad({ filter: /node_modules\/yoga-layout\/dist\/binaries\/[\w-]+\.js$/ }, async ({ path }) => ({
      contents: `import { WebAssembly } from ${fallback};\n${await readFile(path, 'utf8')}`,
    }));
  },
};

/**
 * Large, and not needed by most runs, so each is a file of its own. It has its own copy of whatever it imports, and
 * must not rely on sharing a class or a variable with its importer.
 */
const APART = {
  certificate: 'src/protocol/session/certificate.ts',
  iconv: 'src/client/foreground/iconv.ts',
  toml: 'src/common/toml.ts',
  views: 'src/client/terminal/views/views.tsx',
  'screen-model': 'src/client/terminal/prediction/screen-model.ts',
  screen: 'src/server/runners/screen.ts',
  ssh2: 'src/client/ssh-proxy/ssh2.ts',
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

/** Leaves out the option parser, the names, the prompt and the table of commands, which neither `DIR -- COMMAND` nor fake-cmd-ssh loads. */
const withoutOtherForms = {
  name: 'without-other-forms',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^\./ }, ({ path, importer, kind }) =>
      kind === 'dynamic-import' &&
      !path.includes('/ssh/') &&
      /client\/cli\/(arguments|run-client|main|ssh\/arguments)\.ts$/.test(importer)
        ? { path: 'other-forms', namespace: 'left-out' }
        : undefined,
    );
    onLoad({ filter: /./, namespace: 'left-out' }, () => ({
      contents: 'throw new Error("this part of the client is not in its one-shot bundle"); module.exports = {};',
    }));
  },
};

/** The client's bundles are CommonJS, whose `require` leaves Node's modules lazy without `lazyBuiltins`. */
const asClient = (...plugins) => ({
  format: 'cjs',
  plugins: [withoutInkDevtools, lazyTextTables, loadedApart, ...plugins],
});

const COMMON = {
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  plugins: [withoutInkDevtools, withWebAssemblyFallback, lazyBuiltins, lazyTextTables, patchedSsh2],
  // Where there is a fetch, Yoga loads an HTTP client to read its own WebAssembly out of a string.
  define: { 'process.env.NODE_ENV': '"production"', fetch: 'undefined' },
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  metafile: true,
  logLevel: 'warning',
};

/** Puts the check of Node's version before all other code, in a syntax that an unsupported Node can still parse. */
const checkingNode = (onProblem) => ({
  target: 'node16.20',
  banner: { js: `{ const problem = (${nodeVersionProblem})(process.versions.node); if (problem) { ${onProblem} } }` },
});

async function buildCached(outdir, name, entry, options) {
  const stdin = { contents: `import * as all from './${entry}'; loaded(all);`, resolveDir: '.' };
  const result = await build({ ...COMMON, ...options, stdin, write: false });
  writeCacheable(outdir, name, result.outputFiles[0].text);
  return result;
}

/** Resolves to the source files that went into the bundles. Each file costs a millisecond to load, so there are few. */
export async function bundle(outdir) {
  const lean = { ...COMMON, outdir, plugins: [...COMMON.plugins, loadedApart] };
  const results = await Promise.all([
    build({ ...COMMON, entryPoints: APART, outdir: `${outdir}/apart` }),
    build({
      ...lean,
      entryPoints: {
        server: 'src/server/cli/main.ts',
        keeper: 'src/server/runners/keeper/main.ts',
        dialer: 'src/server/sandbox/networks/dialer-main.ts',
      },
    }),
    build({ ...lean, ...checkingNode('throw new Error(problem);'), entryPoints: { index: 'src/index.ts' } }),
    build({
      ...COMMON,
      entryPoints: ['scripts/build/cached-loader.cjs'],
      format: 'cjs',
      plugins: [],
      outfile: `${outdir}/client.cjs`,
    }),
    buildCached(outdir, 'client', 'src/client/cli/main.ts', asClient()),
    buildCached(outdir, 'one-shot', 'src/client/cli/main.ts', asClient(withoutOtherForms)),
    buildCached(outdir, 'views', APART.views, { define: { ...COMMON.define, 'import.meta.url': '""' } }),
    // For the offline pack: the whole client in one file.
    build({
      ...COMMON,
      ...checkingNode('console.error(`fake-cmd-client: ${problem}`); process.exit(255);'),
      entryPoints: ['src/client/cli/standalone.ts'],
      outfile: `${outdir}/fake-cmd-client.mjs`,
    }),
  ]);
  writeBytecode(outdir);
  const inputs = results.flatMap(({ metafile }) =>
    Object.values(metafile.outputs).flatMap((output) => Object.keys(output.inputs)),
  );
  return [...new Set(inputs)];
}
