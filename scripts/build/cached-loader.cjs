// Becomes dist/client.cjs. Loads the client with the bytecode that the build made of it, which another version of Node
// simply passes over. Node 20 has no compile cache of its own.
const { readFileSync } = require('node:fs');
const { Script } = require('node:vm');

const filename = `${__dirname}/client-code.js`;
const script = new Script(readFileSync(filename, 'latin1'), {
  filename,
  cachedData: readFileSync(`${__dirname}/client-code.cache`),
});
script.runInThisContext()(module, (path) => import(path));
