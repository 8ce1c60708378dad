// Everything but node-pty is bundled, since a start from a few files is several times quicker.
import { build } from 'esbuild';

/** Ink looks for React's developer tools whenever DEV=true is set, and complains that they are missing. */
const withoutInkDevtools = {
  name: 'without-ink-devtools',
  setup: ({ onLoad }) => onLoad({ filter: /node_modules\/ink\/build\/devtools\.js$/ }, () => ({ contents: '' })),
};

/** Resolves to the source files that went into the bundle. */
export async function bundle(outdir) {
  const { metafile } = await build({
    entryPoints: { index: 'src/index.ts', client: 'src/client/main.ts', server: 'src/server/main.ts' },
    outdir,
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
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
  });
  return Object.values(metafile.outputs).flatMap((output) => Object.keys(output.inputs));
}
