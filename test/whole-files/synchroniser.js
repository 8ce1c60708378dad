// Two real folders, and a seeded synchroniser between them, for the built commands.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { makeShare } from '../support/commands.js';
import { afterwards } from '../support/lifetime.js';
import { seeded } from './model.js';

const SCAN_MS = 25;

function attempt(work) {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** Each file's stamp, by its path. */
function scan(root, folder = '', into = new Map()) {
  for (const name of attempt(() => readdirSync(join(root, folder))) ?? []) {
    const path = join(folder, name);
    const stats = name.startsWith('.carried.') ? undefined : attempt(() => statSync(join(root, path)));
    if (stats?.isDirectory()) scan(root, path, into);
    else if (stats) into.set(path, stampOf(stats));
  }
  return into;
}

const stampOf = ({ ino, size, ctimeMs }) => `${ino} ${size} ${ctimeMs}`;

/**
 * It delays and reorders files, shows some half written, makes conflict copies, and brings deleted segments back.
 * `history` has every version that it has carried. While `paused` it carries nothing.
 */
export function synchronise(roots, seed = 1) {
  const random = seeded(seed);
  const known = roots.map(() => new Map());
  const underWay = new Set();
  const synchroniser = { history: [], paused: false, restore };
  const later = (work) => setTimeout(() => timer.hasRef() && attempt(work), random() * 120);

  function place(side, { path, data, mtime }, isWhole = true) {
    const target = join(roots[side], path);
    const draft = join(dirname(target), '.carried.tmp');
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(draft, isWhole ? data : data.subarray(0, data.length >> 1));
    utimesSync(draft, mtime, mtime);
    renameSync(draft, target);
    known[side].set(
      path,
      attempt(() => stampOf(statSync(target))),
    );
  }

  /** Puts an old version back in both copies. */
  function restore(version) {
    for (const side of [0, 1]) place(side, version);
  }

  function carry(from, path) {
    const [source, to] = [join(roots[from], path), 1 - from];
    const version = attempt(() => ({ path, data: readFileSync(source), mtime: statSync(source).mtime, from }));
    const isSegment = /\.\d+\.\d+$/.test(path);
    if (!version) {
      known[to].delete(path);
      rmSync(join(roots[to], path), { force: true });
      if (!existsSync(dirname(source))) attempt(() => rmdirSync(dirname(join(roots[to], path))));
      const old = synchroniser.history.findLast((each) => each.path === path);
      if (isSegment && old && random() < 0.1 && existsSync(dirname(source))) restore(old);
      return;
    }
    synchroniser.history.push(version);
    if (isSegment && random() < 0.05) place(to, { ...version, path: `${path}.sync-conflict` });
    if (!isSegment || random() < 0.8) return place(to, version);
    place(to, version, false);
    // The file may have grown since, and an older version must not replace a newer one.
    later(() => existsSync(source) && carry(from, path));
  }

  const timer = setInterval(() => {
    for (const side of synchroniser.paused ? [] : [0, 1]) {
      const now = scan(roots[side]);
      const changed = [...new Set([...now.keys(), ...known[side].keys()])].filter(
        (path) => now.get(path) !== known[side].get(path),
      );
      known[side] = now;
      for (const path of changed.filter((each) => !underWay.has(`${side}${each}`))) {
        underWay.add(`${side}${path}`);
        later(() => underWay.delete(`${side}${path}`) && carry(side, path));
      }
    }
  }, SCAN_MS);
  afterwards(() => clearInterval(timer.unref()));
  return synchroniser;
}

/** As `makeShare`, but the client has a copy of its own. `far` is the other machine, with `dir` as the server's copy. */
export function makeCopies({ marked = true, seed, ...commands } = {}) {
  const [near, far] = [makeShare(commands), makeShare(commands)];
  if (marked) for (const { base } of [near, far]) mkdirSync(join(base, '.stfolder'));
  const { work, serverHome, serverEnv, launchServer, startServer } = far;
  const synchroniser = synchronise([far.dir, near.dir], seed);
  return { ...near, work, serverHome, serverEnv, launchServer, startServer, near, far, synchroniser };
}

/** Resolves once the client has got through. */
export async function serveCopies(args = [], options = {}) {
  const share = makeCopies(options);
  const server = await share.startServer(['--trust-folder', ...args], options.serverOptions);
  const { status, stderr } = await share.client(['--wait', '30', '--', 'true']);
  if (status !== 0) throw new Error(stderr);
  return { ...share, server };
}
