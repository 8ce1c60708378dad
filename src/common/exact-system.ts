// Reads arguments, variables and paths byte for byte, where Node would replace what is not UTF-8 with U+FFFD. The strings
// are in the form that raw-bytes.ts describes.
import { readFileSync } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { isAbsolute, resolve } from 'node:path';
import { FakeCmdError } from './errors.js';
import { IS_LINUX, IS_WINDOWS } from './platform.js';
import { REPLACEMENT, decodeBytes, encodeBytes, hasRawBytes } from './raw-bytes.js';

/** Variables that the parent process could not pass on exactly, since Node starts programs with UTF-8 alone. */
let inherited: Record<string, string> = {};

function readProcList(file: 'cmdline' | 'environ'): string[] {
  if (!IS_LINUX) return [];
  try {
    return decodeBytes(readFileSync(`/proc/self/${file}`))
      .split('\0')
      .slice(0, -1);
  } catch {
    return [];
  }
}

function decodesTo(exact: string | undefined, seen: string): exact is string {
  return exact !== undefined && encodeBytes(exact).toString() === seen;
}

/** `argv` is the end of this process's arguments. */
export function exactArguments(argv: string[]): string[] {
  // On Windows they are UTF-16, and nothing is replaced.
  if (IS_WINDOWS || !argv.some((word) => word.includes(REPLACEMENT))) return argv;
  const words = readProcList('cmdline').slice(-argv.length);
  if (argv.every((word, index) => decodesTo(words[index], word))) return words;
  throw new FakeCmdError(
    'usage',
    `argument ${argv.findIndex((word) => word.includes(REPLACEMENT)) + 1} may not be UTF-8, and this system does not show its bytes\nIn a shell line, write such a byte as $'\\xe9'.`,
  );
}

/** The variables that this process was given and `process.env` shows wrongly, or not at all. */
export function rawVariables(): Record<string, string> {
  const given = readProcList('environ')
    .filter((entry) => hasRawBytes(entry) && entry.includes('='))
    .map((entry) => entry.split(/=([^]*)/, 2) as [string, string]);
  const unchanged = ([name, value]: [string, string]): boolean =>
    hasRawBytes(name) || decodesTo(value, process.env[name] ?? '');
  return Object.fromEntries([...given, ...Object.entries(inherited)].filter(unchanged));
}

/** Takes over the `rawVariables` of the process that started this one. */
export function inheritRawVariables(variables: Record<string, string>): void {
  inherited = variables;
}

export function exactVariable(name: string): string | undefined {
  const value = process.env[name];
  // `process.env` also answers to names such as `toString`.
  if (typeof value !== 'string') return undefined;
  return value.includes(REPLACEMENT) ? (rawVariables()[name] ?? value) : value;
}

export function exactEnvironment(): Record<string, string> {
  const variables = Object.entries(process.env).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return { ...Object.fromEntries(variables), ...rawVariables() };
}

/** A path as `node:fs` has to be given it. */
export function exactPath(path: string): string | Buffer {
  return hasRawBytes(path) ? encodeBytes(path) : path;
}

export async function exactRealPath(path: string): Promise<string> {
  return IS_WINDOWS ? windowsRealPath(path) : decodeBytes(await realpath(exactPath(path), 'buffer'));
}

/** A path that keeps its meaning when the current folder changes. Links stay, and `link/..` is what the system finds. */
export async function absolutePath(path: string): Promise<string> {
  if (IS_WINDOWS) return resolve(path);
  const whole = isAbsolute(path) ? path : `${await exactRealPath('.').catch(() => '.')}/${path}`;
  if (!isAbsolute(whole)) return path;
  return whole.split('/').includes('..') ? exactRealPath(whole).catch(() => whole) : resolve(whole);
}

/** Not every volume of Windows can say what a file's real path is. There the path stays as it was written. */
async function windowsRealPath(path: string): Promise<string> {
  const real = await realpath(path).catch(() => stat(path).then(() => ''));
  return isAbsolute(real) ? real : resolve(path);
}

export async function exactNames(folder: string | Buffer): Promise<string[]> {
  const names = await readdir(folder);
  return names.some((name) => name.includes(REPLACEMENT)) ? (await readdir(folder, 'buffer')).map(decodeBytes) : names;
}
