import { constants, lstatSync, readlinkSync } from 'node:fs';
import { listKernelFolder } from '../../system/kernel-files.js';

/** Shells put their pipes on low descriptors, and a server may have thousands of others. */
const MOST_DESCRIPTORS = 64;

export interface Descriptor {
  number: number;
  /** As /proc shows it: a path, or such as `pipe:[123]`. */
  name: string;
  writable: boolean;
}

/** `folder` is a process's, in /proc. */
export function descriptorsOf(folder: string): Descriptor[] {
  const numbers = listKernelFolder(`${folder}/fd`).map(Number);
  return numbers
    .filter((number) => number < MOST_DESCRIPTORS)
    .flatMap((number) => {
      const link = `${folder}/fd/${number}`;
      try {
        // The link's own mode tells how the descriptor was opened.
        const writable = (lstatSync(link).mode & constants.S_IWUSR) !== 0;
        return { number, name: readlinkSync(link).replace(/ \(deleted\)$/, ''), writable };
      } catch {
        return [];
      }
    });
}
