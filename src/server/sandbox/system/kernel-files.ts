// Files under /proc and /sys answer at once, so they are read synchronously: a stalled share can fill the thread pool.
import { readdirSync, readFileSync } from 'node:fs';

/** Empty if the file is not there, as when its process or cgroup has just gone. */
export function readKernelFile(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

export function listKernelFolder(path: string): string[] {
  try {
    return readdirSync(path);
  } catch {
    return [];
  }
}

export function readNumbers(path: string): number[] {
  return (readKernelFile(path).match(/\d+/g) ?? []).map(Number);
}

/** The number after `name` in a file of `name 123` or `name: 123` lines. */
export function readField(path: string, name: string): number | undefined {
  const digits = new RegExp(`^${name}:?\\s+(\\d+)`, 'm').exec(readKernelFile(path))?.[1];
  return digits === undefined ? undefined : Number(digits);
}
