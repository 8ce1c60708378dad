import { FakeCmdError } from '../errors.js';
import { flagsOf, valueName, type OptionSpec } from './options.js';

/** What help and usage errors know of a command, on either side. */
export interface Described {
  /** One word, or two for one of a family. */
  name: string;
  /** What follows its options, such as `JOB...`. */
  operands?: string;
  summary: string;
  options?: OptionSpec[];
  minOperands?: number;
  maxOperands?: number;
}

const SCREEN_COLUMNS = 80;

function wrap(text: string, columns: number): string[] {
  return text.match(new RegExp(`\\S(.{0,${columns - 2}}\\S)?(?= |$)|\\S+`, 'g')) ?? [];
}

/** A heading over terms and their meanings, in two columns. */
function describeTerms(heading: string, terms: [string, string][]): string {
  const indent = Math.max(...terms.map(([term]) => term.length)) + 4;
  const rows = terms.flatMap(([term, meaning]) =>
    wrap(meaning, SCREEN_COLUMNS - indent).map((line, index) => (index ? '' : `  ${term}`).padEnd(indent) + line),
  );
  return [`${heading}:`, ...rows].join('\n');
}

export function describeOptions(specs: OptionSpec[]): string {
  const headingOf = ({ group }: OptionSpec): string => group ?? 'Options';
  const sections = [...new Set(specs.map(headingOf))].map((heading) => {
    const members = specs.filter((spec) => headingOf(spec) === heading);
    return describeTerms(
      heading,
      members.map((spec) => [`${flagsOf(spec)} ${valueName(spec) ?? ''}`.trimEnd(), spec.help]),
    );
  });
  return sections.join('\n\n');
}

export function describeCommands(commands: readonly Described[], heading = 'Commands'): string {
  return describeTerms(
    heading,
    commands.map(({ name, summary }) => [name, summary]),
  );
}

/** `before` is what is typed ahead of its name. */
export function usageOf({ name, options = [], operands }: Described, before = ''): string {
  return ['Usage:', before, name, options.length > 0 && '[OPTIONS]', operands].filter(Boolean).join(' ');
}

export function describeCommand(command: Described, specs: OptionSpec[], before?: string): string {
  const summary = `${command.summary.charAt(0).toUpperCase()}${command.summary.slice(1)}.`;
  return `${[usageOf(command, before), summary, describeOptions(specs)].filter(Boolean).join('\n\n')}\n`;
}

export function checkOperands(command: Described, given: string[], before?: string): void {
  const { name, operands, minOperands = 0, maxOperands = 0 } = command;
  if (given.length >= minOperands && given.length <= maxOperands) return;
  const mistake =
    given.length < minOperands ? `needs ${operands}` : `does not take ${JSON.stringify(given[maxOperands])}`;
  throw new FakeCmdError('usage', `${name} ${mistake}\n${usageOf(command, before)}`);
}
