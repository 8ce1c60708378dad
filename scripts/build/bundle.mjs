// Everything but node-pty is bundled, since a start from a few files is several times quicker.
import { build } from 'esbuild';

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

const COMMON = {
  bundle: true,

  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  external: ['node-pty'],
  plugins: [withoutInkDevtools],
  define: { 'process.env.NODE_ENV': '"production"' },
  // Bundled CommonJS packages require Node's own modules.
  banner: {
    js: "import { createRequire as __createRequire } from 'node:module';const require = __createRequire(import.meta.url);",
  },
  metafile: true,
  logLevel: 'warning',
};

/** Resolves to the source files that went into the bundles. */
export async function bundle(outdir) {
  const entryPoints = {
    index: 'src/index.ts',
    client: 'src/client/main.ts',
    server: 'src/server/main.ts',
    keeper: 'src/server/jobs/keeper/main.ts',
  };
  const [{ metafile }] = await Promise.all([
    build({ ...COMMON, entryPoints, outdir, splitting: true, chunkNames: 'chunks/[name]-[hash]' }),
    // For the offline pack: the whole client in one file.
    build({ ...COMMON, entryPoints: ['src/client/standalone.ts'], outfile: `${outdir}/fake-cmd-client.mjs` }),
  ]);
  return Object.values(metafile.outputs).flatMap((output) => Object.keys(output.inputs));
}
