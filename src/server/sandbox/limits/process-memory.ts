// How much of a process's memory the kernel can't reclaim. The pages of a mapped file on a disk are left out, since a
// cgroup at its limit would drop them and go on.
import { readFile } from 'node:fs/promises';
import { fieldOf, readKernelFile } from '../system/kernel-files.js';
import { liveFolder, type ProcessStatus } from '../system/processes.js';

/** Less shared memory than this is counted without asking whose it is. */
const FEW_SHARED_BYTES = 2 ** 20;

/** The kernel's counters for one process, in bytes. They are quick to read, but count a shared page in full. */
export interface Counters {
  folder: string;
  anonymous: number;
  shared: number;
  pageTables: number;
}

function bytesOf(text: string, name: string): number | undefined {
  const kibibytes = fieldOf(text, name);
  return kibibytes === undefined ? undefined : 1024 * kibibytes;
}

/**
 * A child of vfork has its parent's very memory until it starts a program, and is left out. Every one of its counters
 * equals the parent's, which is not so after an ordinary fork.
 */
export function readCounters(processes: ProcessStatus[]): Counters[] {
  const allCounters = new Map<number, string | undefined>();
  return processes.flatMap((status) => {
    const folder = liveFolder(status);
    const text = readKernelFile(`${folder}/status`);
    const own = text.match(/^(?:Vm|Rss).*/gm)?.join();
    allCounters.set(status.pid, own);
    if (own === undefined || (status.onlyForked && own === allCounters.get(status.parent))) return [];
    return {
      folder,
      // Before Linux 4.5 there is only the total.
      anonymous: bytesOf(text, 'RssAnon') ?? bytesOf(text, 'VmRSS') ?? 0,
      shared: bytesOf(text, 'RssShmem') ?? 0,
      pageTables: bytesOf(text, 'VmPTE') ?? 0,
    };
  });
}

export const upperBound = ({ anonymous, shared, pageTables }: Counters): number => anonymous + shared + pageTables;

/**
 * Adds up /proc/PID/smaps. A file that is mapped read-only and still has a name, such as a dataset in /dev/shm, is not
 * counted as `shared`: a cgroup charges it to whoever wrote it.
 */
export function sumMappings(smaps: string): Pick<Counters, 'anonymous' | 'shared'> {
  const sums = { anonymous: 0, shared: 0 };
  for (const mapping of smaps.split(/^(?=[\da-f]+-)/m)) {
    const [resident = 0, share = 0, anonymous = 0] = ['Rss', 'Pss', 'Anonymous'].map((name) => bytesOf(mapping, name));
    const title = mapping.slice(0, mapping.indexOf('\n'));
    const permissions = title.split(' ')[1] ?? '';
    if (anonymous > 0) sums.anonymous += Math.round((anonymous * share) / resident);
    else if (permissions.endsWith('s') && (permissions.includes('w') || title.endsWith('(deleted)')))
      sums.shared += share;
  }
  return sums;
}

/**
 * The process's part of each page that it has in common with others. The kernel walks its page tables for this, which
 * can take seconds, so it is read on another thread.
 */
export async function proportionalBytes(counters: Counters): Promise<number> {
  const read = (name: string): Promise<string> => readFile(`${counters.folder}/${name}`, 'latin1').catch(() => '');
  const rollup = await read('smaps_rollup');
  // Linux has these two from 5.3.
  let [anonymous, shared = counters.shared] = [bytesOf(rollup, 'Pss_Anon'), bytesOf(rollup, 'Pss_Shmem')];
  if (anonymous === undefined || shared > FEW_SHARED_BYTES) {
    const smaps = await read('smaps');
    // A process may forbid such a look.
    if (!smaps) return upperBound(counters);
    const sums = sumMappings(smaps);
    anonymous ??= sums.anonymous;
    shared = Math.min(shared, sums.shared);
  }
  const givenBack = bytesOf(rollup, 'LazyFree') ?? 0;
  return Math.max(0, anonymous - givenBack) + shared + counters.pageTables;
}
