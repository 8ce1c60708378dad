import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { LineCounter, isAlias, parseDocument, visit, type Alias, type Document, type Node } from 'yaml';
import { FakeCmdError, errorCode, errorMessage } from '../errors.js';
import { formatSize } from '../job/quantities.js';
import { printable } from '../printable.js';
import { decodeTextFile } from '../text-file.js';
import { Field, type Source } from './field.js';
import { NO_TABS, findSlips } from './slips.js';

const LARGEST_DOCUMENT = 2 ** 20;
const LARGEST_EXPANSION = 16 * 2 ** 20;
/** What a value costs besides its text. */
const VALUE_COST = 32;
const MOST_SHOWN = 50;

export interface Problem {
  line: number;
  text: string;
}

/** Every problem of a file at once, a line each, in the file's order. */
export function problemsError(name: string, problems: Problem[]): FakeCmdError {
  const sorted = problems.toSorted((a, b) => a.line - b.line);
  const lines = [...new Set(sorted.map(({ line, text }) => printable(`${name}:${line}: ${text.slice(0, 1000)}`)))];
  const more = lines.length > MOST_SHOWN ? [`and ${lines.length - MOST_SHOWN} more`] : [];
  return new FakeCmdError('usage', [...lines.slice(0, MOST_SHOWN), ...more].join('\n'));
}

/** Reads a YAML file that a person wrote. Throws if it can't be parsed; what `read` finds wrong is in `problems`. */
export async function readYamlFile<Value>(
  path: string,
  read: (root: Field) => Value,
): Promise<{ value: Value; problems: Problem[] }> {
  const bytes = await buffer(createReadStream(path, { end: LARGEST_DOCUMENT })).catch((error: unknown) => {
    const why = { ENOENT: 'there is no such file', EISDIR: 'it is a folder', EACCES: 'permission denied' }[
      errorCode(error) ?? ''
    ];
    throw new FakeCmdError('usage', `can't read ${printable(path)}: ${why ?? errorMessage(error)}`);
  });
  if (bytes.length > LARGEST_DOCUMENT)
    throw new FakeCmdError('usage', `${printable(path)} is over the limit of ${formatSize(LARGEST_DOCUMENT)}`);
  return readYaml(path, decodeTextFile(bytes, path), read);
}

export function readYaml<Value>(
  name: string,
  text: string,
  read: (root: Field) => Value,
): { value: Value; problems: Problem[] } {
  const lineCounter = new LineCounter();
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const document = parseDocument(text, { schema: 'failsafe', lineCounter, uniqueKeys: false, prettyErrors: false });
  if (document.errors.length > 0) {
    const slips = findSlips(text);
    const errors = document.errors.map(({ pos, code, message }) => ({
      line: lineAt(pos[0]),
      text: SYNTAX_ADVICE[code] ?? message,
    }));
    throw problemsError(name, [...slips, ...errors.filter(({ line }) => !slips.some((slip) => slip.line === line))]);
  }
  const anchors = resolveAliases(document);
  const problems: Problem[] = [];
  let spent = 0;
  const source: Source = {
    lineAt,
    resolve: (alias) => anchors.get(alias),
    complain: (line, problem) => problems.push({ line, text: problem }),
    spend(characters) {
      spent += characters + VALUE_COST;
      if (spent <= LARGEST_EXPANSION) return;
      throw new FakeCmdError(
        'usage',
        `${printable(name)}: with its aliases written out it is over the limit of ${formatSize(LARGEST_EXPANSION)}`,
      );
    },
  };
  const value = read(new Field(document.contents, '', 1, source));
  if (problems.length > 0) problems.unshift(...findSlips(text).slice(0, MOST_SHOWN));
  return { value, problems };
}

const SYNTAX_ADVICE: Record<string, string> = {
  TAB_AS_INDENT: NO_TABS,
  MULTIPLE_DOCS: 'a second document begins here; remove the ---',
  RESOURCE_EXHAUSTION: 'it is nested too deeply',
};

/** In one pass: the library would walk the whole document for each alias. */
function resolveAliases(document: Document): Map<Alias, Node | undefined> {
  const named = new Map<string, Node>();
  const resolved = new Map<Alias, Node | undefined>();
  visit(document, {
    Node(_key, node) {
      if (isAlias(node)) resolved.set(node, named.get(node.source));
      else if (node.anchor) named.set(node.anchor, node);
    },
  });
  return resolved;
}
