// Steps over the pieces of bash's text: blanks, operators, words with their quotes and expansions, and here-documents.

const BLANK = /(?:[ \t]|\\\n|#[^\n]*)+/y;
const REDIRECTION = /<<<|<<-?|&>>?|[<>][>&|]?/y;
const SEPARATOR = /&&|\|[|&]?|;;?&?|[&()\n]/y;
const ORDINARY = /[^ \t\n;&|()<>\\'"`$]+/y;
const ANSI_QUOTED = /\$'(?:[^'\\]|\\[^])*'/y;
const BACKQUOTED = /`(?:[^`\\]|\\[^])*`/y;
const PROCESS_SUBSTITUTION = /[<>]\(/y;
/** The `(` of a pattern such as `@(a|b)`. */
const PATTERN_GROUP = /(?<=[?*+@!])\((?![ \t]*\))/y;
const ARRAY = /(?<==)\(/y;
/** Anything nested deeper is left to the shell, unread. */
export const MAX_DEPTH = 100;

/** Where a word stands: where it may assign to `a[i << 1]`, in an array's list, after `=~`, or anywhere else. */
export type WordPlace = 'assignment' | 'element' | 'regex' | 'other';

export interface HereDocument {
  delimiter: string;
  /** It began with `<<-`. */
  stripsTabs: boolean;
  /** Its delimiter has no quotes, so a backslash at the end of a line joins the next. */
  joinsLines: boolean;
}

export class Lexer {
  at = 0;
  /** The text ended inside something. */
  ranOut = false;
  /** How many command substitutions have been met. */
  substitutions = 0;
  /** Where a `((` has turned out to open two subshells. Trying again would take exponential time. */
  readonly #notArithmetic = new Set<number>();

  /** `readCommands` must read up to and including the `)` of a substitution. */
  constructor(
    readonly text: string,
    private readonly readCommands: (depth: number) => void,
  ) {}

  /** False at the end of the text. */
  skipBlanks(): boolean {
    this.take(BLANK);
    return this.at < this.text.length;
  }

  operator(): 'redirection' | 'separator' | undefined {
    if (this.sees(PROCESS_SUBSTITUTION)) return undefined;
    return this.take(REDIRECTION) ? 'redirection' : this.take(SEPARATOR) ? 'separator' : undefined;
  }

  /** Steps over `(( ... ))`, in which `<<` is a shift. */
  arithmetic(depth: number): boolean {
    const start = this.at;
    if (this.#notArithmetic.has(start) || !this.take(/\(\(/y)) return false;
    this.#until(')', depth + 1, '(');
    if (this.ranOut || this.take(/\)/y)) return true;
    this.#notArithmetic.add(start);
    this.at = start;
    return false;
  }

  word(depth: number, place: WordPlace): void {
    const start = this.at;
    const subscript = place === 'assignment' ? /[A-Z_]\w*\[/iy : place === 'element' ? /\[/y : undefined;
    if (subscript && this.take(subscript)) this.#until(']', depth + 1, '[');
    for (;;) {
      if (this.take(ORDINARY) || this.#quotedOrExpanded(depth, false)) continue;
      if (this.take(PROCESS_SUBSTITUTION)) this.#substitution(depth);
      else if (this.take(place === 'regex' ? /\(/y : PATTERN_GROUP)) this.#until(')', depth + 1, '(');
      else if (this.at > start && this.take(ARRAY)) this.#array(depth + 1);
      else if (place !== 'regex' || !this.take(/\|/y)) return;
    }
  }

  /** Steps over a document's lines and its delimiter. False if the text ends first. */
  hereDocument({ delimiter, stripsTabs, joinsLines }: HereDocument, inSubstitution: boolean): boolean {
    for (let more = !this.ranOut; more; more = this.take(/\n/y)) {
      const start = this.at;
      this.take(joinsLines ? /(?:[^\n\\]+|\\[^]?)*/y : /[^\n]*/y);
      const written = this.text.slice(start, this.at);
      const joined = joinsLines ? written.replace(/\\[^]/g, (pair) => (pair === '\\\n' ? '' : pair)) : written;
      const line = stripsTabs && joined !== delimiter ? joined.replace(/^\t+/, '') : joined;
      if (line === delimiter) return true;
      // In `$(cat <<END`, bash also takes `END)` for the end.
      if (inSubstitution && line.startsWith(delimiter) && line.includes(')', delimiter.length)) {
        this.at -= line.length - delimiter.length;
        return true;
      }
    }
    this.runOut();
    return false;
  }

  runOut(): void {
    this.at = this.text.length;
    this.ranOut = true;
  }

  sees(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    return pattern.test(this.text);
  }

  take(pattern: RegExp): boolean {
    if (!this.sees(pattern)) return false;
    this.at = pattern.lastIndex;
    return true;
  }

  /** Steps over an escape, a quotation or an expansion, if one starts here. */
  #quotedOrExpanded(depth: number, inQuotes: boolean): boolean {
    if (!this.sees(inQuotes ? /[\\`$]/y : /[\\`$'"]/y)) return false;
    if (depth > MAX_DEPTH) this.runOut();
    else if (this.take(/"/y)) this.#until('"', depth + 1);
    else if (this.take(/\$\{/y)) this.#until('}', depth + 1);
    else if (this.take(/\$\[/y)) this.#until(']', depth + 1, '[');
    else if (this.take(/\$\((?=\()/y)) this.#arithmeticExpansion(depth);
    else if (this.take(/\$\(/y)) this.#substitution(depth);
    else if (this.take(BACKQUOTED)) this.substitutions++;
    else if (!inQuotes && this.sees(/\$'/y)) this.#takeOrRunOut(ANSI_QUOTED);
    else this.#takeOrRunOut(/\\[^]|'[^']*'|\$\$?/y);
    return true;
  }

  #takeOrRunOut(pattern: RegExp): void {
    if (!this.take(pattern)) this.runOut();
  }

  /** bash decides only later whether `$((` holds a sum or a subshell, so it may run commands. */
  #arithmeticExpansion(depth: number): void {
    this.substitutions++;
    this.#until(')', depth + 1, '(');
  }

  #substitution(depth: number): void {
    this.substitutions++;
    if (depth > MAX_DEPTH) this.runOut();
    else this.readCommands(depth + 1);
  }

  /** Each `opener` on the way takes a `closer` of its own. */
  #until(closer: string, depth: number, opener?: string): void {
    for (let open = 1; this.at < this.text.length;) {
      if (this.#quotedOrExpanded(depth, closer === '"')) continue;
      const char = this.text[this.at++];
      if (char === opener) open++;
      else if (char === closer && --open === 0) return;
    }
    this.runOut();
  }

  #array(depth: number): void {
    while (depth <= MAX_DEPTH && this.skipBlanks()) {
      if (this.take(/\)/y)) return;
      if (!this.operator()) this.word(depth, 'element');
    }
    this.runOut();
  }
}
