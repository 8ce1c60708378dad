// What a server and its commands hold on this machine.
import { readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';

function orElse(fallback, read) {
  try {
    return read();
  } catch {
    return fallback;
  }
}

/** Every process that has inherited the server's home: it, its keepers and their commands. */
export function processesOf({ serverHome }) {
  const environment = (pid) => orElse('', () => readFileSync(`/proc/${pid}/environ`, 'latin1'));
  return readdirSync('/proc').filter((pid) => /^\d+$/.test(pid) && environment(pid).includes(`HOME=${serverHome}\0`));
}

/** A cgroup's name has the pid of the server or keeper that made it. */
function cgroupsOf(pids) {
  const lines = readFileSync('/proc/self/cgroup', 'utf8').trim().split('\n');
  const folders = lines.map((line) => join('/sys/fs/cgroup', ...line.split(':').slice(1)));
  return folders.flatMap((folder) =>
    orElse([], () => readdirSync(folder)).filter((name) => pids.has(/^fake-cmd-\d+-(\d+)/.exec(name)?.[1])),
  );
}

const namesUnder = (folder) => orElse(['(changing)'], () => readdirSync(folder, { recursive: true }));

/** Pipes are counted apart, since the server keeps a varying few in stock. */
export function descriptorsOf({ child }) {
  const folder = `/proc/${child.pid}/fd`;
  const targets = readdirSync(folder).map((name) => orElse('', () => readlinkSync(join(folder, name))));
  const others = targets.filter((target) => !target.startsWith('pipe:')).map((target) => target.replace(/\[\d+\]/, ''));
  return { pipeEnds: targets.length - others.length, others: others.sort() };
}

/** `pids` are all that `processesOf` has ever given. */
export function levelsOf(share, pids) {
  return {
    processes: processesOf(share).length,
    cgroups: cgroupsOf(pids).length,
    shareFiles: namesUnder(share.dir)
      .filter((name) => !name.includes('server.lock/'))
      .map((name) => name.replace(/\/files\/to-\w+/, '/files/to-SERVER')),
    jobFiles: namesUnder(share.serverHome).filter((name) => /\/(jobs|keepers)\//.test(name)),
  };
}
