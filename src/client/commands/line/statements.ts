import { FakeCmdError } from '../../../common/errors.js';
import { readBackslashes } from './backslashes.js';
import { scan, type Syntax } from '../../../common/shell/syntax.js';
import { findCommand } from '../table.js';

/** Of one line, or of the lines that make one command. */
export const MAX_LINE_BYTES = 2 ** 20;

/** Scans the part of a line that is for the shell, so that `cmd -- for x in a b; do` is seen to go on. */
function scanShellPart(text: string): Syntax {
  const whole = scan(readBackslashes(text));
  const entry = findCommand(whole.tokens.slice(0, 2).map(({ raw }) => raw));
  const dashes = entry?.takes === 'command' && whole.tokens.find(({ raw }) => raw === '--');
  return dashes ? scan(text.slice(dashes.end)) : whole;
}

/** Joins lines that the shell would read as one command: a loop, a here-document, an open quote. */
export class Statements {
  #text: string | undefined;
  #awaitedLine: string | undefined;

  /** Gives the command that this line completes, if it does. */
  add(line: string): string | undefined {
    // Scanning a long here-document again for each of its lines would be slow.
    const mayEndDocument = line.includes(this.#awaitedLine ?? '') || this.#text?.endsWith('\\');
    this.#text = this.#text === undefined ? line : `${this.#text}\n${line}`;
    if (this.#text.length > MAX_LINE_BYTES) {
      throw new FakeCmdError('usage', `a command is longer than ${MAX_LINE_BYTES} bytes\nIs a quote left open?`);
    }
    if (!mayEndDocument) return undefined;
    const { unfinished, awaitedLine } = scanShellPart(this.#text);
    this.#awaitedLine = awaitedLine;
    return unfinished ? undefined : this.rest();
  }

  /** Returns the unfinished command, so that the remote shell can report its syntax error. */
  rest(): string | undefined {
    const text = this.#text;
    this.#text = this.#awaitedLine = undefined;
    return text;
  }
}

/** The commands in a text of several lines, or undefined if the last one needs more. */
export function splitStatements(text: string): string[] | undefined {
  const statements = new Statements();
  const complete = text.split('\n').flatMap((line) => statements.add(line) ?? []);
  return statements.rest() === undefined ? complete : undefined;
}
