// Becomes dist/client.cjs. Loads the client with the bytecode that the build made of it, which another version of Node
// simply passes over.
const { readFileSync } = require('node:fs');
const { Script } = require('node:vm');
const { isOneShot } = require('../../src/client/shell/one-shot.ts');

const importApart = (path) => (path === './apart/views.js' ? load('views') : import(path));

function load(name) {
  const filename = `${__dirname}/cached/${name}.js`;
  const cachedData = readFileSync(`${__dirname}/cached/${name}.bytecode`);
  const run = new Script(readFileSync(filename, 'latin1'), { filename, cachedData }).runInThisContext();
  return new Promise((resolve, reject) => run(resolve, process.getBuiltinModule, importApart).catch(reject));
}

exports.main = (argv) => load(isOneShot(argv) ? 'one-shot' : 'client').then(({ main }) => main(argv));
