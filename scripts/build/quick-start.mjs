// esbuild plugins that take time off every start.
import { readFile } from 'node:fs/promises';

/** Importing one of Node's modules reads every export, which loads all that Node has put off loading. */
export const lazyBuiltins = {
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

/** Each with what makes it only when it is first used. */
const COSTLY = [
  [
    String.raw`/^\p{RGI_Emoji}$/v`,
    () => String.raw`{ test(text) { return (this.made ??= new RegExp('^\\p{RGI_Emoji}$', 'v')).test(text); } }`,
  ],
  [
    /= (new Intl\.Segmenter\([^()]*\));/,
    (_, made) => `= { segment(text) { return (this.made ??= ${made}).segment(text); } };`,
  ],
];

/** Unicode's emoji and word-breaking tables take longer to load than Node does, and ASCII text needs neither. */
export const lazyTextTables = {
  name: 'lazy-text-tables',
  setup({ onLoad }) {
    onLoad(
      { filter: /node_modules\/(string-width|slice-ansi|@alcalzone\/ansi-tokenize\/build)\/[\w-]+\.js$/ },
      async ({ path }) => ({
        contents: COSTLY.reduce((source, [eager, lazy]) => source.replace(eager, lazy), await readFile(path, 'utf8')),
      }),
    );
  },
};
