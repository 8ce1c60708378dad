import type { Dirent } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { expandHome } from '../../common/account.js';
import { optionsOf } from '../commands/help.js';
import { hasWindowsPaths, readBackslashes } from '../commands/line/backslashes.js';
import { scan, unquote } from '../../common/shell/syntax.js';
import { findCommand, TABLE } from '../commands/table.js';
import { graphemes } from '../terminal/views/graphemes.js';
import type { Completion } from '../terminal/editor/read-line.js';

/** Asks the server for the paths, or the ids and names of jobs, that may go on from a prefix. */
type FindPaths = (prefix: string, what?: 'jobs') => Promise<string[]>;

/** The words that may follow `words` in a command's name. */
function nextNameWords(words: string[]): string[] {
  const names = TABLE.map(({ name }) => name.split(' ')).filter((name) =>
    words.every((word, index) => word === name[index]),
  );
  return [...new Set(names.flatMap((name) => name[words.length] ?? []))];
}

async function localPaths(prefix: string): Promise<string[]> {
  const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1);
  const list = async (): Promise<Dirent[]> => readdir(expandHome(folder) || '.', { withFileTypes: true });
  const entries = await list().catch(() => []);
  const shown = entries.filter(({ name }) => !name.startsWith('.') || prefix.length > folder.length);
  return shown
    .map((entry) => folder + entry.name + (entry.isDirectory() ? '/' : ''))
    .filter((path) => path.startsWith(prefix));
}

async function candidatesFor(words: string[], prefix: string, findPaths: FindPaths): Promise<string[]> {
  const entry = words.includes('--') ? undefined : findCommand(words);
  const names = nextNameWords(entry?.completes === 'commands' ? words.slice(1) : words);
  if (entry?.completes === 'commands' || (names.length > 0 && !/^[.~]|\//.test(prefix))) return names;
  if (!entry) return findPaths(prefix);
  const options = optionsOf(entry);
  const choices = options.find(({ long }) => long === words.at(-1))?.argChoices;
  if (choices) return [...choices];
  if (prefix.startsWith('-')) return options.map((flag) => `--${flag.name()}`);
  if (entry.completes === 'jobs') return findPaths(prefix, 'jobs');
  if (entry.completes === 'local-first') {
    const local = await localPaths(prefix);
    if (local.length > 0) return local;
  }
  const paths = await findPaths(prefix);
  return entry.completes === 'folders' ? paths.filter((path) => path.endsWith('/')) : paths;
}

function commonStart(candidates: string[]): string {
  const [first = '', ...others] = candidates;
  let common = '';
  for (const char of graphemes(first)) {
    if (!others.every((other) => other.startsWith(common + char))) break;
    common += char;
  }
  return common;
}

/** The quote that a word leaves open. */
function openQuote(raw: string): string {
  return /['"]/.exec(raw.replace(/\\[^]|'[^']*'|"(?:[^"\\]|\\[^])*"/g, ''))?.[0] ?? '';
}

/** Text as it must be typed inside that quote, or inside none. */
function escapeFor(quote: string, text: string): string {
  if (quote === "'") return text.replaceAll("'", "'\\''");
  if (quote === '"') return text.replace(/[$`"\\]/g, '\\$&');
  return text.replace(/[^\w@%+=:,./\n\P{ASCII}-]/gu, '\\$&').replaceAll('\n', "'\n'");
}

/** As `escapeFor`, on a line where a backslash escapes nothing. */
function quoteFor(quote: string, text: string): string {
  if (quote === "'") return text.replaceAll("'", `'"'"'`);
  if (quote === '"') return text.replace(/["\\]+/g, `"'$&'"`);
  return text.replace(/'|[^'\w@%+=:,./\P{ASCII}-]+/gu, (part) => (part === "'" ? `"'"` : `'${part}'`));
}

/** What Tab does after the text `before`. */
export async function complete(before: string, findPaths: FindPaths): Promise<Completion | undefined> {
  const { tokens } = scan(readBackslashes(before));
  const last = tokens.at(-1);
  const current = last?.kind === 'word' && last.end === before.length ? tokens.pop()?.raw : undefined;
  const [opening] = /^(?:[<>]|\w+\+?=)\(/.exec(current ?? '') ?? [];
  if (current && opening) return complete(`: ${current.slice(opening.length)}`, findPaths);
  // A path may follow `--file=` or `NAME=`.
  const raw = (current ?? '').replace(/^[\w-]+=/, '');
  const prefix = unquote(raw);
  const words = tokens.slice(tokens.findLastIndex((token) => token.raw === '\n') + 1).map((token) => token.raw);
  const offered = await candidatesFor(words, prefix, findPaths);
  const candidates = offered.filter((candidate) => candidate.startsWith(prefix)).toSorted();
  if (candidates.length === 0) return undefined;

  const quote = openQuote(raw);
  const common = commonStart(candidates);
  const text = (hasWindowsPaths(before) ? quoteFor : escapeFor)(quote, common.slice(prefix.length));

  if (candidates.length === 1) return { text: common.endsWith('/') ? text : `${text}${quote} ` };
  return { text, choices: candidates.map((candidate) => candidate.slice(prefix.lastIndexOf('/') + 1)) };
}
