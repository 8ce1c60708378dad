// Turns a shell's listings of its state, from before and after a line, into the changes that the line made.
import { decodeBytes } from '../../../common/raw-bytes.js';
import type { ShellChanges, ShellReport } from '../../../protocol/messages/shell-state.js';
import { shellWord } from '../../../protocol/messages/spec.js';
import { splitStatements, unquote } from './quoting.js';

/** The shell sets these itself. */
const NOT_THE_USERS =
  /^(_|__fake_cmd\w*|BASH(|PID|OPTS|_(ALIASES|ARG[CV]0?|CMDS|COMMAND|EXECUTION_STRING|LINENO|MONOSECONDS|REMATCH|SOURCE|SUBSHELL|VERSINFO|VERSION|XTRACEFD))|COPROC(_PID)?|DIRSTACK|EPOCH(REALTIME|SECONDS)|E?UID|FUNCNAME|GROUPS|HISTCMD|LINENO|PIPESTATUS|PPID|PWD|S?RANDOM|SECONDS|SHELLOPTS|SHLVL)$/;
/** An interactive shell sets these too, unless the user has exported them. */
const SCREEN_SIZE = /^declare -- (COLUMNS|LINES)=/;
/** They belong to a shell that reads its own lines, or would keep the next line from running. */
const NOT_CARRIED_OPTIONS = new Set(['emacs', 'vi', 'histexpand', 'history', 'monitor', 'noexec', 'onecmd']);
/** The pipe size can't be set, and the limit on file locks is the process tag. */
const NOT_CARRIED_LIMITS = 'px';

interface Listing {
  /** By key, as in `ShellChanges`. */
  statements: Map<string, string>;
  exported: Map<string, string>;
  cwd: string;
}

const UNDO: Record<string, (name: string) => string> = {
  variable: (name) => `unset -v ${name}`,
  function: (name) => `builtin unset -f -- ${shellWord(name)}`,
  alias: (name) => `builtin unalias -- ${shellWord(name)}`,
  set: (name) => `builtin set +o ${name}`,
  shopt: (name) => `builtin shopt -u ${name}`,
};

/** `declare -p` of bash, or `set` and then `export -p` of another shell. */
function readVariables(printed: string[], { statements, exported }: Listing): void {
  for (const statement of printed) {
    const [head = '', command = '', name = ''] = /^(declare -\S+ |export )?([A-Za-z_]\w*)(?:=|$)/.exec(statement) ?? [];
    if (!name || NOT_THE_USERS.test(name) || SCREEN_SIZE.test(head)) continue;
    statements.set(`variable ${name}`, `unset -v ${name}; ${statement}`);
    const isExported = /^export|^declare -[^aAnx ]*x[^aAn ]* /.test(command) && head.endsWith('=');
    if (isExported) exported.set(name, statement.slice(head.length));
  }
}

/** `declare -f` prints the functions in the order of `declare -F`. */
function readFunctions(list: string, text: string, { statements }: Listing): void {
  const names = [...list.matchAll(/declare -f\w* (.*)/g)].map(([, name = '']) => name);
  let start = 0;
  names.forEach((name, index) => {
    const next = names[index + 1];
    const heads = [`\n${next} () \n`, `\nfunction ${next} () \n`];
    const head = next === undefined ? undefined : heads.find((candidate) => text.includes(candidate, start));
    const end = head === undefined ? text.length : text.indexOf(head, start);
    // Each has its own `eval`, so that one which bash can't read back does not take the rest with it.
    statements.set(`function ${name}`, `builtin eval ${shellWord(text.slice(start, end).trimEnd())}`);
    start = end + 1;
  });
}

function readLimits(text: string, kind: 'soft' | 'hard', { statements }: Listing): void {
  for (const [, letter = '', value] of text.matchAll(/-(\w)\) (\w+)$/gm)) {
    if (!NOT_CARRIED_LIMITS.includes(letter))
      statements.set(`${kind} ${letter}`, `builtin ulimit -${kind === 'soft' ? 'S' : 'H'} -${letter} ${value}`);
  }
}

function readAliases(text: string, { statements }: Listing): void {
  for (const statement of splitStatements(text))
    statements.set(`alias ${/^alias (?:-- )?([^=]*)/.exec(statement)?.[1]}`, `builtin ${statement}`);
}

function readOptions(text: string, { statements }: Listing): void {
  const [set = [], shopt = []] = text.split('\n').map((line) => line.split(':').filter(Boolean));
  for (const name of set) if (!NOT_CARRIED_OPTIONS.has(name)) statements.set(`set ${name}`, `builtin set -o ${name}`);
  for (const name of shopt) statements.set(`shopt ${name}`, `builtin shopt -s ${name}`);
}

const withoutNewline = (line: string): string => line.replace(/\n$/, '');

/** In the order of list.ts, after the variables and before the stack of folders. */
const TEXTS = [
  'cwd',
  'umask',
  'aliases',
  'options',
  'soft',
  'hard',
  'args',
  'names',
  'functions',
  'completions',
] as const;
type Sections = Record<(typeof TEXTS)[number], string> & Record<'variables' | 'stack', string[]>;

/** A shell other than bash gives only the first three. */
function nameSections([variables = '', ...rest]: string[]): Sections {
  const texts = Object.fromEntries(TEXTS.map((name, index) => [name, rest[index] ?? '']));
  return { ...texts, variables: splitStatements(variables), stack: rest.slice(TEXTS.length) } as Sections;
}

/** What `trap -p` printed, by signal. */
export function readTraps(text: string): Map<string, string> {
  const entries = splitStatements(text).map(
    (statement) => [statement.replace(/^[^]* /, ''), decode(statement)] as const,
  );
  return new Map(entries);
}

export const homeIn = ([variables = '']: string[]): string | undefined =>
  decode(unquote(/^declare -x HOME=(.*)/m.exec(variables)?.[1] ?? '')) || undefined;

/** Leaves out most of what `other` has too. */
function readListing(own: Sections, other: Sections): Listing {
  const listing: Listing = { statements: new Map(), exported: new Map(), cwd: withoutNewline(own.cwd) };
  const { statements } = listing;
  const same = new Set(own.functions ? other.variables : []);
  // HOME is always reported. And a shell other than bash prints an exported variable twice, so all of its are read.
  const worthReading = (statement: string): boolean => !same.has(statement) || statement.includes(' HOME=');
  readVariables(own.variables.filter(worthReading), listing);
  statements.set('umask', `umask ${own.umask.trim()}`);
  if (own.aliases !== other.aliases) readAliases(own.aliases, listing);
  if (own.options !== other.options) readOptions(own.options, listing);
  for (const kind of ['soft', 'hard'] as const) if (own[kind] !== other[kind]) readLimits(own[kind], kind, listing);
  const pushes = own.stack.map((folder) => `builtin pushd -n -- ${shellWord(withoutNewline(folder))}; `);
  statements.set('folders', pushes.join(''));
  statements.set('arguments', `builtin set --${own.args}`);
  statements.set('completions', own.completions);
  if (own.functions !== other.functions) readFunctions(own.names, own.functions, listing);
  return listing;
}

const decode = (bytes: string): string => decodeBytes(Buffer.from(bytes, 'latin1'));

/** A live shell's listing is compared twice: with the one before, and with the next. */
const named = new WeakMap<string[], Sections>();

/** Takes the sections of each listing. Gives nothing if the line changed nothing. */
export function compareListings(first: string[], second: string[]): ShellReport | undefined {
  const [earlier, later] = [named.get(first) ?? nameSections(first), nameSections(second)];
  named.set(second, later);
  const [before, after] = [readListing(earlier, later), readListing(later, earlier)];
  const changes: ShellChanges = { statements: {}, env: {} };
  for (const key of new Set([...before.statements.keys(), ...after.statements.keys()])) {
    const statement = after.statements.get(key);
    if (statement === before.statements.get(key)) continue;
    const [kind = '', name = ''] = key.split(' ');
    changes.statements[decode(key)] = decode(statement ?? UNDO[kind]?.(name) ?? '');
    const value = after.exported.get(name);
    if (kind === 'variable') changes.env[name] = value === undefined ? null : decode(unquote(value));
  }
  const cwd = after.cwd && after.cwd !== before.cwd ? decode(after.cwd) : undefined;
  if (cwd === undefined && Object.keys(changes.statements).length === 0) return undefined;
  return { changes, cwd, home: decode(unquote(after.exported.get('HOME') ?? '')) || undefined };
}
