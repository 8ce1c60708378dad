import type { Dirent } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { expandHome } from '../../common/account.js';
import { optionsOf } from '../commands/help.js';
import { hasWindowsPaths, readBackslashes } from '../commands/line/backslashes.js';
import { scan, type Token, unquote } from '../../common/shell/syntax.js';
import { findCommand, TABLE } from '../commands/table.js';
import { graphemes } from '../terminal/views/graphemes.js';
import type { Completion } from '../terminal/editor/read-line.js';

/** Asks the server what may go on from a prefix: paths, the ids and names of jobs, or what bash offers after these words. */
type FindPaths = (prefix: string, what?: 'jobs' | string[]) => Promise<string[]>;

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

/** These run the command that follows them. */
const BEFORE_COMMAND = /^(\w+\+?=[^]*|[!{]|if|then|elif|else|while|until|do|time)$/;

/** The words so far of the simple command that the tokens end in. Undefined where only a path can follow. */
function commandSoFar(tokens: Token[]): string[] | undefined {
  if (tokens.at(-1)?.kind === 'redirection') return undefined;
  const isClients = findCommand(tokens.map(({ raw }) => raw))?.takes === 'command';
  const dashes = isClients ? tokens.findIndex(({ raw }) => raw === '--') : -1;
  const start =
    Math.max(
      dashes,
      tokens.findLastIndex(({ kind }) => kind === 'separator'),
    ) + 1;
  const words = tokens.slice(start).map(({ raw }) => raw);
  const name = words.findIndex((word) => !BEFORE_COMMAND.test(word));
  return name < 0 ? [] : words.slice(name).map(unquote);
}

async function candidatesFor(
  words: string[],
  command: string[] | undefined,
  prefix: string,
  findPaths: FindPaths,
): Promise<string[]> {
  const isOwn = !words.includes('--') && !words.some((word) => /^[;&|]/.test(word));
  const entry = isOwn ? findCommand(words) : undefined;
  const names = nextNameWords(entry?.completes === 'commands' ? words.slice(1) : words);
  const namesApply = names.length > 0 && !/^[.~$]|\//.test(prefix);
  if (entry?.completes === 'commands' || (namesApply && (words.length > 0 || !prefix))) return names;
  if (!entry) return [...new Set([...(namesApply ? names : []), ...(await findPaths(prefix, command))])];
  if (prefix.startsWith('$') && !prefix.includes('/')) return findPaths(prefix, command);
  const options = optionsOf(entry);
  const choices = options.find(({ long }) => long === words.at(-1))?.argChoices;
  if (choices) return [...choices];
  if (prefix.startsWith('-')) return options.map((flag) => `--${flag.name()}`);
  if (entry.completes === 'names') {
    const { readNames } = await import('../commands/names/file.js');
    return readNames(() => false).then(
      ({ all }) => all,
      () => [],
    );
  }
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
  const row = tokens.slice(tokens.findLastIndex((token) => token.raw === '\n') + 1);
  // After `--file=` or `NAME=`, only a variable or a path is offered.
  const command = raw === (current ?? '') ? commandSoFar(row) : prefix.startsWith('$') ? [] : undefined;
  const offered = await candidatesFor(
    row.map((token) => token.raw),
    command,
    prefix,
    findPaths,
  );
  const candidates = offered.filter((candidate) => candidate.startsWith(prefix)).toSorted();
  if (candidates.length === 0) return undefined;

  const quote = openQuote(raw);
  const common = commonStart(candidates);
  const rest = common.slice(prefix.length);
  const isVariable = /^\$\{?\w*$/.test(prefix);
  const text = isVariable ? rest : (hasWindowsPaths(before) ? quoteFor : escapeFor)(quote, rest);

  if (candidates.length === 1) return { text: /\/$|^-.*=$/.test(common) ? text : `${text}${quote} ` };
  return { text, choices: candidates.map((candidate) => candidate.slice(prefix.lastIndexOf('/') + 1)) };
}
