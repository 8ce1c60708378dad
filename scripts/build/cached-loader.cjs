// Becomes dist/client.cjs. Loads the client's bundles with their bytecode, and makes that where there is none yet.
const { readFileSync } = require('node:fs');
const { setFlagsFromString } = require('node:v8');
const { Script } = require('node:vm');
const { BytecodeCache, writableUserFolder } = require('../../src/client/cli/bytecode-cache.ts');
const { isNameInVariable, isOneShot, sshMayNeedNames } = require('../../src/client/cli/one-shot.ts');

const FOLDER = `${__dirname}/cached`;

/**
 * A cache has the functions that ran while the bundle was loaded and `warmUp` used it. The bytecode of every function
 * takes as long to read as to make, so `eager` is for a bundle of which most will run.
 */
const BUNDLES = {
  client: {},
  'one-shot': { eager: true },
  views: {
    warmUp: ({ drawLiveArea }) =>
      drawLiveArea({ editor: { prompt: '$ ', text: '', cursor: 0 }, indent: 0, size: { columns: 80, rows: 24 } }),
  },
};

const importApart = (path) => (path === './apart/views.js' ? load('views') : import(path));

const run = (script) =>
  new Promise((resolve, reject) =>
    script.runInThisContext()(resolve, process.getBuiltinModule, importApart).catch(reject),
  );

/**
 * V8's `--no-lazy` compiles every function at once, so that all are in the cache. It saves a one-shot command 13 ms of
 * CPU time in 160, which is most of its margin to the benchmark's limit. test/project/scripts.test.js checks the flag.
 */
function compileEagerly(compile) {
  setFlagsFromString('--no-lazy');
  const script = compile();
  setFlagsFromString('--lazy');
  return script;
}

async function load(name, findCacheFolder = writableUserFolder) {
  const filename = `${FOLDER}/${name}.js`;
  const source = readFileSync(filename);
  const compile = (cachedData) => new Script(source.toString('latin1'), { filename, cachedData });
  const cache = new BytecodeCache(name, source);
  const bytecode = cache.read(FOLDER);
  const cached = bytecode && compile(bytecode);
  if (cached && !cached.cachedDataRejected) return run(cached);

  const cacheFolder = findCacheFolder();
  if (!cacheFolder) return run(cached ?? compile());
  const { eager, warmUp } = BUNDLES[name];
  const script = eager ? compileEagerly(compile) : compile();
  const exported = await run(script);
  warmUp?.(exported);
  cache.write(cacheFolder, script.createCachedData());
  return exported;
}

exports.main = (argv) =>
  load(isOneShot(argv) && !isNameInVariable() ? 'one-shot' : 'client').then(({ main }) => main(argv));
exports.job = (argv) => load('client').then(({ job }) => job(argv));
exports.ssh = (argv) => load(sshMayNeedNames(argv) ? 'client' : 'one-shot').then(({ ssh }) => ssh(argv));

/** For the build, so that the Node that built the package needs no cache in a home folder. */
exports.cacheInPackage = async () => {
  for (const name of Object.keys(BUNDLES)) await load(name, () => FOLDER);
};
