// Just enough of bash's grammar to find where words and commands end. Running them is the remote shell's job, and so
// is reporting a syntax error: this reads on past one, so that the rest of a broken `if` never runs by itself.
import { type HereDocument, Lexer, MAX_DEPTH, type WordPlace } from './lexer.js';

export interface Token {
  kind: 'word' | 'separator' | 'redirection';
  /** As typed, with its quotes. */
  raw: string;
  start: number;
  end: number;
  /** Expanding it may run a command, as with `$(date)`. */
  runsCommand: boolean;
}

export interface Syntax {
  /** Those outside of substitutions. */
  tokens: Token[];
  /** The name and arguments of each simple command, also inside `$( )`. */
  commands: Token[][];
  /** A shell would ask for another line. */
  unfinished: boolean;
  /** The line that would end the here-document that the text stops in. */
  awaitedLine: string | undefined;
}

/**
 * What the next word is. Only as `command` can it be a reserved word; `name` is the same place after an assignment or
 * a redirection. A `label` is a loop's variable or a function's name.
 */
type Expected = 'command' | 'name' | 'argument' | 'label' | 'subject' | 'in' | 'first-pattern' | 'pattern' | 'test';

/** The reserved words that open something: the word that closes it, and what comes first. */
const OPENERS = new Map<string, [closer: string, next: Expected]>([
  ['if', ['fi', 'command']],
  ['while', ['done', 'command']],
  ['until', ['done', 'command']],
  ['{', ['}', 'command']],
  ['for', ['do', 'label']],
  ['select', ['do', 'label']],
  ['case', ['esac', 'subject']],
  ['[[', [']]', 'test']],
]);
const BEFORE_COMMAND = new Set(['then', 'elif', 'else', 'do', '!', 'time', 'coproc']);
const WANTS_MORE = new Set(['&&', '||', '|', '|&']);
const ASSIGNMENT = /^[A-Z_]\w*(?:\[[^]*\])?\+?=/i;

/** Reads one list of commands: the whole text or, at a depth, what a substitution holds. */
class ListReader {
  readonly tokens: Token[] = [];
  readonly #closers: string[] = [];
  readonly #documents: HereDocument[] = [];
  #expected: Expected = 'command';
  #command: Token[] = [];
  /** An operator or a function's name has yet to be followed by its command. */
  #wantsCommand = false;

  constructor(
    private readonly lexer: Lexer,
    private readonly found: Omit<Syntax, 'tokens'>,
    private readonly depth: number,
  ) {}

  read(): void {
    const { lexer, depth } = this;
    while (lexer.skipBlanks()) {
      const token = this.#nextToken();
      if (token.raw === ')' && depth > 0 && this.#closers.length === 0) return;
      if (token.raw !== '\n') this.#wantsCommand = false;
      if (this.#expected === 'test') this.#inTest(token);
      else if (token.kind === 'separator') this.#separator(token.raw);
      else this.#wordOrRedirection(token);
      this.tokens.push(token);
      if (token.raw === '\n') this.#readDocuments();
    }
    if (depth > 0 || this.#closers.length + this.#documents.length > 0 || this.#wantsCommand) lexer.runOut();
  }

  #nextToken(): Token {
    const { lexer, depth } = this;
    const { at: start, substitutions } = lexer;
    const atCommand = this.#expected === 'command';
    const afterMatch = this.#expected === 'test' && this.tokens.at(-1)?.raw === '=~';
    const mayBeSum = (atCommand || this.#expected === 'label') && this.#closers.length <= MAX_DEPTH;
    let kind: Token['kind'] = 'word';
    // `!(` is a negated subshell here, and a pattern elsewhere.
    if (!(mayBeSum && lexer.arithmetic(depth)) && !(atCommand && lexer.take(/!(?=\()/y))) {
      kind = (afterMatch && lexer.sees(/[(|]/y) ? undefined : lexer.operator()) ?? 'word';
      const place: WordPlace = afterMatch ? 'regex' : atCommand || this.#expected === 'name' ? 'assignment' : 'other';
      if (kind === 'word') lexer.word(depth, this.#isTarget() ? 'other' : place);
    }
    const end = lexer.at;
    return { kind, raw: lexer.text.slice(start, end), start, end, runsCommand: lexer.substitutions > substitutions };
  }

  /** Whether the next word belongs to a redirection. */
  #isTarget(): boolean {
    return this.tokens.at(-1)?.kind === 'redirection';
  }

  #inTest({ raw }: Token): void {
    if (raw === ']]') this.#close(raw);
  }

  #close(word: string): boolean {
    if (this.#closers.at(-1) !== word) return false;
    this.#closers.pop();
    this.#expected = 'command';
    return true;
  }

  #separator(raw: string): void {
    const expected = this.#expected;
    if (raw === '\n' && (expected === 'in' || expected === 'first-pattern')) return;
    if (expected === 'first-pattern' || expected === 'pattern') {
      this.#expected = raw === ')' ? 'command' : 'pattern';
      return;
    }
    const definesFunction = raw === ')' && this.tokens.at(-1)?.raw === '(';
    if (raw === '(') this.#closers.push(')');
    else if (raw === ')') this.#close(raw);
    this.#wantsCommand ||= definesFunction || WANTS_MORE.has(raw);
    this.#expected = /^;[;&]/.test(raw) && this.#closers.at(-1) === 'esac' ? 'first-pattern' : 'command';
  }

  #wordOrRedirection(token: Token): void {
    const word = token.raw.replaceAll('\\\n', '');
    const previous = this.tokens.at(-1)?.raw ?? '';
    const isDescriptor = /^(?:\d+|\{\w+\})$/.test(word) && this.lexer.sees(/[<>]/y);
    if (token.kind === 'redirection' || isDescriptor || this.#isTarget()) {
      if (this.#expected === 'command') this.#expected = 'name';
      if (/^<<-?$/.test(previous)) this.#documents.push(hereDocumentOf(word, previous));
      return;
    }
    switch (this.#expected) {
      case 'command':
        return this.#reservedWord(word, previous) ? undefined : this.#commandWord(token, previous);
      case 'name':
        return this.#commandWord(token, previous);
      case 'argument':
        return void this.#command.push(token);
      case 'label':
        this.#wantsCommand = true;
        this.#expected = 'command';
        return;
      case 'subject':
        return void (this.#expected = 'in');
      case 'in':
        return void (this.#expected = 'first-pattern');
      case 'first-pattern':
        if (word !== 'esac' || !this.#close(word)) this.#expected = 'pattern';
    }
  }

  #commandWord(token: Token, previous: string): void {
    if (ASSIGNMENT.test(token.raw)) return void (this.#expected = 'name');
    this.found.commands.push((this.#command = [token]));
    // The word after `coproc` may be a name for the compound command that follows it.
    const isName =
      previous === 'coproc' && this.lexer.sees(/[ \t]+(?:\(|(?:\{|\[\[|if|while|until|for|select|case)\s)/y);
    this.#expected = isName ? 'command' : 'argument';
  }

  /** False if the word is none. */
  #reservedWord(word: string, previous: string): boolean {
    const closers = this.#closers;
    // The body of a `for` is either `do ... done` or `{ ... }`.
    if (closers.at(-1) === 'do' && (word === 'do' || word === '{')) {
      closers.splice(-1, 1, word === 'do' ? 'done' : '}');
      return true;
    }
    const opener = OPENERS.get(word);
    if (opener) {
      closers.push(opener[0]);
      this.#expected = opener[1];
    } else if (word === 'function') this.#expected = 'label';
    else if (word === 'in' && closers.at(-1) === 'do') {
      this.#command = [];
      this.#expected = 'argument';
    } else {
      const isOptionOfTime = (word === '-p' || word === '--') && (previous === 'time' || previous === '-p');
      return BEFORE_COMMAND.has(word) || isOptionOfTime || word.startsWith('((') || this.#close(word);
    }
    return true;
  }

  #readDocuments(): void {
    for (const [index, document] of this.#documents.splice(0).entries()) {
      if (index > 0 && !this.lexer.take(/\n/y)) this.lexer.runOut();
      if (!this.lexer.hereDocument(document, this.depth > 0)) this.found.awaitedLine ??= document.delimiter;
    }
  }
}

function hereDocumentOf(word: string, operator: string): HereDocument {
  const delimiter = unquote(word.replace(/^\$(?=['"])/, ''));
  return { delimiter, stripsTabs: operator === '<<-', joinsLines: !/['"\\]/.test(word) };
}

export function scan(text: string): Syntax {
  const found: Omit<Syntax, 'tokens'> = { commands: [], unfinished: false, awaitedLine: undefined };
  const lexer: Lexer = new Lexer(text, (depth) => new ListReader(lexer, found, depth).read());
  const reader = new ListReader(lexer, found, 0);
  reader.read();
  return { ...found, tokens: reader.tokens, unfinished: lexer.ranOut };
}

/** A word without its quotes, which may still be open. Nothing is expanded. */
export function unquote(raw: string): string {
  return raw.replace(
    /\\([^]?)|'([^']*)'?|"((?:[^"\\]|\\[^])*)"?/g,
    (_all, escaped?: string, single?: string, double?: string) => {
      if (double !== undefined) return double.replace(/\\\n|\\([$`"\\])/g, '$1');
      return single ?? (escaped === '\n' ? '' : (escaped ?? ''));
    },
  );
}
