import { FakeCmdError } from '../../protocol/errors.js';
import { scan, type Syntax } from './shell-syntax.js';
import { findCommand } from './table.js';

/** Of one line, or of the lines that make one command. */
export const MAX_LINE_BYTES = 2 ** 20;

/** Scans the part of a line that is for the shell, so that `cmd -- for x in a b; do` is seen to go on. */
function scanShellPart(text: string): Syntax {
  const whole = scan(text);
  const entry = findCommand(whole.tokens.slice(0, 2).map(({ raw }) => raw));
  const dashes = entry?.takes === 'command' && whole.tokens.find(({ raw }) => raw === '--');
  return dashes ? scan(text.slice(dashes.end)) : whole;
}

/** Joins lines that the shell would read as one command: a loop, a here-document, an open quote. */
export class Statements {
  private text: string | undefined;
  private awaitedLine: string | undefined;

  /** Gives the command that this line completes, if it does. */
  add(line: string): string | undefined {
    this.text = this.text === undefined ? line : `${this.text}\n${line}`;
    if (this.text.length > MAX_LINE_BYTES) {
      throw new FakeCmdError('usage', `a command is longer than ${MAX_LINE_BYTES} bytes\nIs a quote left open?`);
    }
    if (this.awaitedLine !== undefined && !line.endsWith(this.awaitedLine)) return undefined;
    const { unfinished, awaitedLine } = scanShellPart(this.text);
    this.awaitedLine = awaitedLine;
    return unfinished ? undefined : this.rest();
  }

  /** Gives what is unfinished, for the shell to say what it lacks. */
  rest(): string | undefined {
    const { text } = this;
    this.text = this.awaitedLine = undefined;
    return text;
  }
}

/** The commands in a text of several lines, or undefined if the last one needs more. */
export function splitStatements(text: string): string[] | undefined {
  const statements = new Statements();
  const complete = text.split('\n').flatMap((line) => statements.add(line) ?? []);
  return statements.rest() === undefined ? complete : undefined;
}
