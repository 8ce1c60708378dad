import { mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { mountFar } from '../../test/support/far-mount.js';

const onHost = (name) => ['nsenter', `--uts=/run/uts/${name}`, `--mount=/run/hosts/${name}/mounts`];

/**
 * `newPlace()` gives a new home, and a new folder as the client (`near`) and the server (`far`) see it. With a `kind`
 * of share we are in the two-host guest, and a command runs on a host when it follows that side's `enter`.
 */
export function makePlaces(defer, { dir, kind }) {
  const [scratch, share] = [tmpdir(), kind ? '/mnt/b' : dir].map((parent) =>
    realpathSync(mkdtempSync(join(parent, 'fake-cmd-bench-'))),
  );
  // The guest's share goes with the guest.
  for (const path of kind ? [scratch] : [scratch, share]) {
    defer(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }));
  }
  // The library runs in this process, and must keep out of the user's own keys as well.
  process.env.XDG_STATE_HOME = scratch;
  let count = 0;
  return function newPlace() {
    const name = String(count++);
    const [home, folder] = [join(scratch, name), join(share, name)];
    for (const path of [home, folder]) mkdirSync(path);
    const side = (host) =>
      kind
        ? { dir: `/mnt/${host}/${basename(share)}/${name}`, enter: [...onHost(host), 'env', '-C', home] }
        : { dir: folder, enter: [] };
    // SMB mounts invent owners and modes, so the server can't keep its folder private.
    return { home, near: side('b'), far: side('a'), trustFlags: kind === 'smb' ? ['--trust-folder'] : [] };
  };
}

/** A new place, which the client reaches through a far mount. So does the server, with `both` sides far or with `serverMs`. */
export async function makeFarPlace(
  { defer, newPlace },
  { roundTripMs, sides, serverMs = sides === 'both' ? roundTripMs : undefined },
) {
  const place = newPlace();
  async function mounted({ dir }, ms) {
    const mountPoint = newPlace().near.dir;
    defer(await mountFar(dir, mountPoint, ms));
    return { dir: mountPoint, enter: [] };
  }
  const near = await mounted(place.near, roundTripMs);
  return { ...place, near, far: serverMs === undefined ? place.far : await mounted(place.far, serverMs) };
}

export const whereOf = ({ roundTripMs, sides, serverMs }) =>
  `${sides === 'both' ? 'both sides' : 'the client'} ${roundTripMs} ms away${serverMs ? `, the server ${serverMs} ms` : ''}`;
