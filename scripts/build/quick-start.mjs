// esbuild plugins that take time off every start.
import { readFile } from 'node:fs/promises';

/** Importing one of Node's modules reads every export, which loads all that Node has put off loading. */
export const lazyBuiltins = {
  name: 'lazy-builtins',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^[\w:/]+$/ }, ({ path, kind }) =>
      kind !== 'dynamic-import' && process.getBuiltinModule(path)
        ? { path: path.replace(/^node:/, ''), namespace: 'builtin' }
        : undefined,
    );
    onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule('node:${path}');`,
    }));
  },
};

const EMOJI_PATTERN = String.raw`/^\p{RGI_Emoji}$/v`;

/** Parsing the pattern of every emoji takes longer than starting Node, and ASCII text never needs it. */
export const lazyEmojiPattern = {
  name: 'lazy-emoji-pattern',
  setup({ onLoad }) {
    onLoad({ filter: /node_modules\/string-width\/index\.js$/ }, async ({ path }) => {
      const source = await readFile(path, 'utf8');
      if (!source.includes('{RGI_Emoji}$')) return undefined;
      if (!source.includes(EMOJI_PATTERN))
        throw new Error(`${path} has changed; see whether this plugin is still needed`);
      const made = `new RegExp(${JSON.stringify(EMOJI_PATTERN.slice(1, -2))}, 'v')`;
      return {
        contents: source.replace(EMOJI_PATTERN, () => `{ test(text) { return (this.made ??= ${made}).test(text); } }`),
      };
    });
  },
};
