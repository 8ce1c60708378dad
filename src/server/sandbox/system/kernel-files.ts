// Files under /proc and /sys answer at once, so they are read synchronously: a stalled share can fill the thread pool.
import { closeSync, openSync, readdirSync, readFileSync, readSync } from 'node:fs';

/** Empty if the file is not there, as when its process or cgroup has just gone. */
export function readKernelFile(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

const page = Buffer.allocUnsafeSlow(4096);

/** As `readKernelFile`, in half of the time, for a file that one read of a page gives whole. */
export function readKernelLine(path: string): string {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    return page.toString('latin1', 0, readSync(descriptor, page, 0, page.length, null));
  } catch {
    return '';
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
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

/** The number after `name` in a text of `name 123` or `name: 123` lines. */
export function fieldOf(text: string, name: string): number | undefined {
  const digits = new RegExp(`^${name}:?\\s+(\\d+)`, 'm').exec(text)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

export function readField(path: string, name: string): number | undefined {
  return fieldOf(readKernelFile(path), name);
}
