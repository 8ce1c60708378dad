import { Command, CommanderError, Option } from 'commander';
import { FakeCmdError } from '../../protocol/errors.js';

export interface OptionSpec {
  /** Without its dashes. `_` and `-` are accepted alike. */
  flag: string;
  short?: string;
  /** Names the value, if it takes one. */
  placeholder?: string;
  choices?: readonly string[];
  help: string;
  /** Its heading in the help. */
  group?: string;
}

export const HELP_OPTION: OptionSpec = { flag: 'help', short: 'h', help: 'show this help' };
export const JSON_OPTION: OptionSpec = { flag: 'json', help: 'print JSON' };

/** The options that were given, by flag. Where one is repeated the last counts, except with `all`. */
export class Options {
  constructor(private readonly values: Map<string, string[]>) {}

  has(flag: string): boolean {
    return this.values.has(flag);
  }

  all(flag: string): string[] {
    return this.values.get(flag) ?? [];
  }

  text(flag: string): string | undefined {
    return this.all(flag).at(-1);
  }

  parsed<T>(flag: string, parse: (text: string) => T): T | undefined {
    const text = this.text(flag);
    try {
      return text === undefined ? undefined : parse(text);
    } catch (error) {
      throw error instanceof FakeCmdError ? new FakeCmdError('usage', `--${flag}: ${error.message}`) : error;
    }
  }
}

function valueName({ placeholder, choices }: OptionSpec): string | undefined {
  return placeholder ?? choices?.join('|');
}

function flagsOf({ flag, short }: OptionSpec): string {
  return short ? `-${short}, --${flag}` : `--${flag}`;
}

function respell(word: string, specs: OptionSpec[]): string {
  return word.replace(/(?<=^--)[\w-]+/, (name) => {
    return specs.find(({ flag }) => flag.replaceAll('_', '-') === name.replaceAll('_', '-'))?.flag ?? name;
  });
}

/** `hint` follows the cause in a usage error. */
export function parseOptions(
  words: string[],
  specs: OptionSpec[],
  hint: string,
): { options: Options; operands: string[] } {
  const values = new Map<string, string[]>();
  const parser = new Command().helpOption(false).allowExcessArguments().exitOverride();
  parser.configureOutput({ outputError: () => {} });
  for (const spec of specs) {
    const { flag, choices } = spec;
    const value = valueName(spec);
    parser.addOption(new Option(value ? `${flagsOf(spec)} <${value}>` : flagsOf(spec)));
    parser.on(`option:${flag}`, (text = '') => {
      if (choices && !choices.includes(text)) {
        throw new FakeCmdError('usage', `--${flag}: expected ${choices.join(' or ')}, got ${JSON.stringify(text)}`);
      }
      values.set(flag, [...(values.get(flag) ?? []), text]);
    });
  }
  try {
    parser.parse(
      words.map((word) => respell(word, specs)),
      { from: 'user' },
    );
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    throw new FakeCmdError('usage', `${error.message.replace(/^error: /, '').replace('\n', ' ')}\n${hint}`);
  }
  return { options: new Options(values), operands: parser.args };
}

/** A heading over terms and their meanings, in two columns. */
export function describeTerms(heading: string, terms: [string, string][]): string {
  const width = Math.max(...terms.map(([term]) => term.length));
  return [`${heading}:`, ...terms.map(([term, meaning]) => `  ${term.padEnd(width)}  ${meaning}`)].join('\n');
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
