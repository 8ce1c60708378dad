import { FakeCmdError } from '../../../common/errors.js';
import type { Command } from '../../../protocol/messages/spec.js';
import { commandFromWords } from '../../foreground/run.js';
import { familyCommand } from '../help.js';
import { readBackslashes } from './backslashes.js';
import { scan, unquote } from '../../../common/shell/syntax.js';
import { findCommand } from '../table.js';
import type { TableCommand } from '../table-command.js';

interface TableLine {
  kind: 'table';
  entry: TableCommand;
  /** The words after its name, up to the `--` of one that takes a command. */
  words: string[];
  command?: Command;
  text: string;
}

export type ParsedLine =
  | { kind: 'empty' }
  /** With `otherwise`, it is meant for the server's command `job`, and that says what it is where the server has none. */
  | { kind: 'remote'; text: string; otherwise?(): TableLine }
  | TableLine;

export function asksForHelp(word: string): boolean {
  return word === '-h' || word === '--help';
}

function afterName(entry: TableCommand, words: string[]): string[] {
  return words.slice(entry.name.split(' ').length);
}

/** A line as typed at the prompt. */
export function parseLine(text: string): ParsedLine {
  const { tokens } = scan(readBackslashes(text));
  if (tokens.every(({ raw }) => raw === '\n')) return { kind: 'empty' };
  // A quoted name is not looked up, so `\help` reaches a remote program of that name.
  const firstWords = tokens.slice(0, 2).map(({ raw }) => raw);
  const entry = findCommand(firstWords) ?? familyCommand(firstWords);
  if (!entry) return { kind: 'remote', text };
  if (entry.takes === 'shell-words') {
    const alone = tokens.every(({ kind }) => kind !== 'separator');
    const words = findCommand(firstWords) && tokens.length === 2 ? firstWords.slice(1).filter(asksForHelp) : [];
    return alone ? { kind: 'table', entry, words, text } : { kind: 'remote', text };
  }
  const dashes = entry.takes === 'command' ? tokens.find(({ raw }) => raw === '--') : undefined;
  const own = dashes ? tokens.slice(0, tokens.indexOf(dashes)) : tokens;
  const operator = own.find(({ kind, raw }) => kind !== 'word' || /^[<>]\(/.test(raw));
  const asOwn = (): TableLine => {
    if (operator && (dashes || entry.takes !== 'command')) {
      throw new FakeCmdError(
        'usage',
        `${entry.name} is the client's own command, so ${JSON.stringify(operator.raw)} does not work with it\n` +
          `Give it a line of its own, or write \\${entry.name} for a remote program of that name.`,
      );
    }
    const words = afterName(
      entry,
      own.map(({ raw }) => unquote(raw)),
    );
    const line = dashes && text.slice(dashes.end).trimStart();
    return { kind: 'table', entry, words, text, command: line ? { kind: 'line', line } : undefined };
  };
  // As in `job wait $id`. The options of `job start` stay as typed, since the rest of its line is the job's.
  const expands = !dashes && own.some(({ raw }) => /[$`]/.test(raw.replace(/\\[^]|'[^']*'/g, '')));
  return entry.name.startsWith('job ') && (operator || expands) ? { kind: 'remote', text, otherwise: asOwn } : asOwn();
}

/** A line given on the command line, where the local shell has already split it into words. */
export function parseWords(argv: string[]): ParsedLine {
  const entry = findCommand(argv);
  const text = argv.join(' ');
  if (!entry || entry.takes === 'shell-words') return parseLine(text);
  const words = afterName(entry, argv);
  const dashes = entry.takes === 'command' ? words.indexOf('--') : -1;
  if (dashes < 0) return { kind: 'table', entry, words, text };
  return {
    kind: 'table',
    entry,
    words: words.slice(0, dashes),
    text,
    command: commandFromWords(words.slice(dashes + 1)),
  };
}
