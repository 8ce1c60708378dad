// Fails if a source file imports against the direction of the layers. Usage: check-imports.mjs [SOURCE_FOLDER]
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';

/** Each layer, and the layers that it may import. Only the files directly in src/ may import them all. */
const MAY_IMPORT = new Map([
  ['protocol', ['protocol']],
  ['server', ['server', 'protocol']],
  ['client', ['client', 'protocol']],
]);

/** Static, dynamic, bare and type-only imports, and re-exports. A bundler's view would miss those of types. */
const RELATIVE_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"`](\.[^'"`]*)['"`]/g;

const layerOf = (path) => path.split(sep)[0];

function faultsIn(file, text) {
  const layer = layerOf(file);
  const allowed = MAY_IMPORT.get(layer);
  if (!allowed) return [`${file}: ${layer}/ is not a layer; the layers are ${[...MAY_IMPORT.keys()].join(', ')}`];
  return [...text.matchAll(RELATIVE_IMPORT)]
    .filter(([, specifier]) => !allowed.includes(layerOf(join(dirname(file), specifier))))
    .map(({ 1: specifier, index }) => {
      const line = text.slice(0, index).split('\n').length;
      return `${file}:${line}: imports ${specifier}, but ${layer} may import only ${allowed.join(' and ')}`;
    });
}

const root = process.argv[2] ?? 'src';
const faults = readdirSync(root, { recursive: true })
  .filter((file) => /\.tsx?$/.test(file) && file.includes(sep))
  .flatMap((file) => faultsIn(file, readFileSync(join(root, file), 'utf8')));
for (const fault of faults) console.error(join(root, sep) + fault);
process.exitCode = faults.length === 0 ? 0 : 1;
