// A server and a client of an ordinary user. Both start in that user's folder `work`, so one test can look at both sides.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'vitest';
import { afterwards } from '../support/lifetime.js';
import { IS_ROOT, makeTeam } from '../support/users.js';

const pathOf = (name) => spawnSync('sh', ['-c', `command -v ${name}`], { encoding: 'utf8' }).stdout.trim();
const BUSYBOX = pathOf('busybox');

/** A profile whose PATH has busybox's programs alone. */
function busyboxProfile(base) {
  const bin = join(base, 'busybox');
  mkdirSync(bin);
  for (const applet of execFileSync(BUSYBOX, ['--list'], { encoding: 'utf8' }).trim().split('\n'))
    symlinkSync(BUSYBOX, join(bin, applet));
  return { busybox: { extends: 'host', environment: { PATH: bin } } };
}

/** A profile whose PATH has only the programs that a transfer may use, each of which notes its name in `calls`. */
function countingProfile(base, calls) {
  const bin = join(base, 'counting');
  mkdirSync(bin);
  for (const name of 'sh tar find xargs stat sha256sum cat chmod cp head ln mkdir mv rm tail touch'.split(' '))
    writeFileSync(join(bin, name), `#!/bin/sh\necho ${name} >>${calls}; exec ${pathOf(name)} "$@"\n`, { mode: 0o755 });
  return { extends: 'host', environment: { PATH: bin } };
}

/** A profile in which `ln` fails, as on a filesystem without hard links. */
function linklessProfile(base) {
  const bin = join(base, 'linkless');
  mkdirSync(bin);
  symlinkSync('/bin/false', join(bin, 'ln'));
  return { extends: 'host', environment: { PATH: `${bin}:${process.env.PATH}` } };
}

/** An image needs the tests' podman store, and so a server that is root. */
export async function openSides({ image, env } = {}) {
  const team = makeTeam();
  const user = team.owner;
  const work = join(user.home, 'work');
  await user.shell('mkdir work');
  // Only root can remove what a read-only folder holds.
  afterwards(() => spawnSync('chmod', ['-R', 'u+rwx', work]));
  const { uid, gid } = image ? { uid: 0, gid: 0 } : statSync(work);
  const options = { cwd: work, ...(image && { uid, gid }) };
  if (image) execFileSync('chown', ['-R', '0:0', user.home]);
  const calls = join(user.home, 'calls');
  const profiles = {
    linkless: linklessProfile(team.base),
    counting: countingProfile(team.base, calls),
    ...(BUSYBOX && busyboxProfile(team.base)),
    ...(image && { image: { driver: 'podman', image } }),
  };
  const server = await user.startServer(team.config(JSON.stringify({ profiles })), { ...options, env });
  const own = (path) => IS_ROOT && execFileSync('chown', ['-hR', `${uid}:${gid}`, path]);
  return {
    server,
    work,
    own,
    /** The programs that the profile `counting` has run since the last call. */
    takeCalls() {
      const names = existsSync(calls) ? readFileSync(calls, 'utf8').trim().split('\n') : [];
      rmSync(calls, { force: true });
      return names;
    },
    audit: team.audit,
    client: (args) => user.client(args, options),
    /** Runs a shell line in the home, in which "$@" is the client with these arguments. */
    clientIn: (line, ...args) => user.shell(line, join(team.base, 'package/bin/fake-cmd-client'), team.dir, ...args),
    /** A new folder in `work`, in which `shell` runs a line as the user. */
    scene() {
      const path = mkdtempSync(join(work, 'scene-'));
      own(path);
      const run = (line) =>
        spawnSync('sh', ['-c', line], { cwd: path, encoding: 'latin1', ...(IS_ROOT && { uid, gid }) });
      const shell = (line) => {
        const { status, stdout, stderr } = run(line);
        expect(status, stderr).toBe(0);
        return stdout;
      };
      return { path, name: basename(path), run, shell };
    },
  };
}
