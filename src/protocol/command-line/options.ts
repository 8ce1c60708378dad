import { Command, CommanderError, Option } from 'commander';
import { FakeCmdError } from '../errors.js';
import { suggest } from '../spelling.js';

export interface OptionSpec {
  /** Without its dashes. `_` and `-` are accepted alike. */
  flag: string;
  short?: string;
  /** Names the value, if it takes one. */
  placeholder?: string;
  choices?: readonly string[];
  /** Throws for a bad value, so that it is reported before anything is waited for. */
  check?(text: string): unknown;
  help: string;
  /** Its heading in the help. */
  group?: string;
}

export const HELP_OPTION: OptionSpec = { flag: 'help', short: 'h', help: 'show this help' };
export const VERSION_OPTION: OptionSpec = { flag: 'version', short: 'V', help: 'show the version' };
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

/** Lets a value be 0, which `parse` would refuse. */
export function orZero(parse: (text: string) => number): (text: string) => number {
  return (text) => (text === '0' ? 0 : parse(text));
}

export function valueName({ placeholder, choices }: OptionSpec): string | undefined {
  return placeholder ?? choices?.join('|');
}

export function flagsOf({ flag, short }: OptionSpec): string {
  return short ? `-${short}, --${flag}` : `--${flag}`;
}

function specOf(word: string, specs: OptionSpec[]): OptionSpec | undefined {
  return specs.find(({ flag }) => `--${flag.replaceAll('_', '-')}` === word.replaceAll('_', '-'));
}

/** Where the words before `--` stand that are not an option's value. */
function ownPlaces(words: string[], specs: OptionSpec[]): number[] {
  const places: number[] = [];
  for (let index = 0; index < words.length && words[index] !== '--'; index++) {
    places.push(index);
    const spec = specOf(words[index] ?? '', specs);
    if (spec && valueName(spec)) index++;
  }
  return places;
}

/** Where the operands stand among the words before `--`. */
export function operandPlaces(words: string[], specs: OptionSpec[]): number[] {
  return ownPlaces(words, specs).filter((place) => !words[place]?.startsWith('-'));
}

/** Values, and what follows `--`, are the user's text and stay as they are. */
function respell(words: string[], specs: OptionSpec[]): string[] {
  const places = new Set(ownPlaces(words, specs));
  const asSpecified = (name: string): string => `--${specOf(name, specs)?.flag ?? name.slice(2)}`;
  return words.map((word, place) => (places.has(place) ? word.replace(/^--[\w-]+/, asSpecified) : word));
}

/** Commander's complaint in our own words, and without what followed a `=`, which may be a secret. */
function describeMistake({ code, message }: CommanderError, specs: OptionSpec[]): string {
  const name = (code === 'commander.unknownOption' ? /'(-[^'=]*)/ : /(--[\w-]+)/).exec(message)?.[1] ?? '';
  const spec = specOf(name, specs);
  if (spec) return valueName(spec) ? `${name} needs a value: ${name} ${valueName(spec)}` : `${name} takes no value`;
  const flags = specs.map(({ flag }) => flag);
  return `there is no option ${name}; ${suggest(name.replace(/^-+/, ''), flags, '--')}`;
}

/** `hint` follows the cause in a usage error. */
export function parseOptions(
  words: string[],
  specs: OptionSpec[],
  hint: string,
): { options: Options; operands: string[] } {
  const values = new Map<string, string[]>();
  const options = new Options(values);
  const parser = new Command().helpOption(false).allowExcessArguments().showSuggestionAfterError(false).exitOverride();
  parser.configureOutput({ outputError: () => {} });
  for (const spec of specs) {
    const { flag, choices, check } = spec;
    parser.addOption(new Option(valueName(spec) ? `${flagsOf(spec)} <value>` : flagsOf(spec)));
    parser.on(`option:${flag}`, (text = '') => {
      if (choices && !choices.includes(text)) {
        throw new FakeCmdError('usage', `--${flag}: expected ${choices.join(' or ')}, got ${JSON.stringify(text)}`);
      }
      values.set(flag, [...options.all(flag), text]);
      if (check) options.parsed(flag, check);
    });
  }
  try {
    parser.parse(respell(words, specs), { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    throw new FakeCmdError('usage', `${describeMistake(error, specs)}\n${hint}`);
  }
  return { options, operands: parser.args };
}
