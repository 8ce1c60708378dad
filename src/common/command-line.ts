// Options and help for the server's command line, the client's, and the prompt's own commands.
import { lstat } from 'node:fs/promises';
import { Command, Help, Option, type OptionValues } from 'commander';
import { FakeCmdError, errorCode } from './errors.js';
import { requireUtf8 } from './raw-bytes.js';
import { suggest } from './spelling.js';
import { parseFrom } from './units.js';

/**
 * Commander's option, declared as help shows it: `--json`, `-n, --tail N`, or with choices `--writer pipe|pty`.
 * Its value is stored under its name in camelCase.
 */
export class Flag extends Option {
  constructor(
    readonly term: string,
    description: string,
  ) {
    super(term.replace(/ [^-].*/, ' <value>'), description);
    // To commander, --no-pty would be the negation of --pty, which would then be on by default.
    this.negate = false;
    const choices = / ([a-z|]+)$/.exec(term)?.[1]?.split('|');
    if (choices) this.choices(choices);
    else if (this.required) this.parsedBy(String);
  }

  override attributeName(): string {
    return this.name().replace(/[-_](.)/g, (_match, letter: string) => letter.toUpperCase());
  }

  /** `previous` is the value so far, if the option is repeated. Unlike `argParser`, it refuses text that is not UTF-8. */
  parsedBy<Value>(parse: (text: string, previous?: Value) => Value): this {
    const name = `--${this.name()}`;
    return this.argParser((text, previous?: Value) =>
      parseFrom(name, (checked) => parse(checked, previous), requireUtf8(name, text)),
    );
  }

  /** Commander's own complaint would be worded unlike that of every other bad value. */
  override choices(values: readonly string[]): this {
    return super.choices(values).parsedBy((text) => {
      if (values.includes(text)) return text;
      throw new FakeCmdError('usage', `expected ${values.join(' or ')}, got ${JSON.stringify(text)}`);
    });
  }
}

export const HELP_FLAG = new Flag('-h, --help', 'show this help');
export const VERSION_FLAG = new Flag('-V, --version', 'show the version');
export const JSON_FLAG = new Flag('--json', 'print JSON');

/** What help and usage errors know of a command, on either side. */
export interface CommandSyntax {
  /** One word, or two for one of a family. */
  name: string;
  /** As help shows them, which also says how many there may be: `JOB`, `[KEY]`, `LOCAL... REMOTE`. */
  operands?: string;
  summary: string;
  options?: Flag[];
}

/** `--pids-limit` may be written `--pids_limit`, and the other way round. */
function withBothSpellings(flag: Flag): Flag[] {
  const other = flag.name().replace(/[-_]/g, (mark) => (mark === '-' ? '_' : '-'));
  if (other === flag.name()) return [flag];
  const alias = new Flag(flag.term.replace(/^.*?--\S+/, `--${other}`), '').hideHelp();
  return [flag, Object.assign(alias, { parseArg: flag.parseArg })];
}

/** A parser that throws, and neither prints nor exits. Of two flags with one name, the first counts. */
export function createParser(flags: Flag[]): Command {
  const parser = new Command()
    .helpOption(false)
    .exitOverride()
    .configureOutput({ outputError: () => {} });
  for (const flag of flags) {
    if (parser.options.some(({ long }) => long === flag.long)) continue;
    for (const spelling of withBothSpellings(flag)) parser.addOption(spelling);
  }
  return parser;
}

/** The flag that a word names, or that ends a group such as `-fn`. */
function flagNamed(flags: Flag[], word: string): Flag | undefined {
  if (!word.startsWith('--')) return flags.find(({ short }) => short === `-${word.at(-1)}`);
  return flags.find(({ long }) => long?.replaceAll('_', '-') === word.replaceAll('_', '-'));
}

/** Takes the options among `words` into `parser.opts()`, and gives the operands. `hint` ends a usage error. */
export function readOptions(parser: Command, words: string[], hint: string): string[] {
  const flags = parser.options.filter((option): option is Flag => option instanceof Flag && !option.hidden);
  const mistake = (cause: string): FakeCmdError => new FakeCmdError('usage', `${cause}\n${hint}`);
  try {
    const { operands, unknown } = parser.parseOptions(words);
    // What follows `=` may be a secret.
    const [name] = unknown[0]?.split('=') ?? [];
    if (name === undefined) return operands;
    const known = name.startsWith('--') && flagNamed(flags, name);
    if (known) throw mistake(`${known.long} takes no value`);
    const names = flags.map((flag) => flag.name());
    throw mistake(`there is no option ${name}; ${suggest(name.replace(/^-+/, ''), names, '--')}`);
  } catch (error) {
    // Only the last word can lack its value.
    const flag = errorCode(error) === 'commander.optionMissingArgument' && flagNamed(flags, words.at(-1) ?? '');
    throw flag ? mistake(`${flag.long} needs a value: ${flag.term.slice(flag.term.indexOf('--'))}`) : error;
  }
}

export function parseOptions<Values extends OptionValues>(
  words: string[],
  flags: Flag[],
  hint: string,
): { options: Values; operands: string[] } {
  const parser = createParser(flags);
  return { operands: readOptions(parser, words, hint), options: parser.opts<Values>() };
}

/** `before` is what is typed ahead of the command's name. */
export function usageOf({ name, options = [], operands }: CommandSyntax, before = ''): string {
  return [before, name, options.length > 0 && '[OPTIONS]', operands].filter(Boolean).join(' ');
}

export function checkOperands(command: CommandSyntax, given: string[], before?: string): void {
  const { name, operands = '' } = command;
  const expected = operands.replace(/--.*/, '').split(' ').filter(Boolean);
  const least = expected.filter((word) => !/^\[.*\]$/.test(word)).length;
  const most = operands.includes('...') ? Infinity : expected.length;
  if (given.length >= least && given.length <= most) return;
  const mistake = given.length < least ? `needs ${operands}` : `does not take ${JSON.stringify(given[most])}`;
  throw new FakeCmdError('usage', `${name} ${mistake}\nUsage: ${usageOf(command, before)}`);
}

export function formatHelp(usage: string, description: string, flags: Flag[]): string {
  return createParser(flags)
    .description(description)
    .configureHelp({
      helpWidth: 80,
      commandUsage: () => usage,
      optionTerm: (flag) => (flag as Flag).term,
      optionDescription: (flag) => flag.description,
    })
    .helpInformation();
}

export function formatCommandHelp(command: CommandSyntax, flags: Flag[], before?: string): string {
  const { summary } = command;
  return formatHelp(usageOf(command, before), `${summary.charAt(0).toUpperCase()}${summary.slice(1)}.`, flags);
}

export function formatCommandList(commands: readonly CommandSyntax[], heading = 'Commands:'): string {
  const help = new Help();
  const width = Math.max(...commands.map(({ name }) => name.length));
  return [heading, ...commands.map(({ name, summary }) => help.formatItem(name, width, summary, help))].join('\n');
}

/** Refuses a command's name in the place of DIR, unless there really is something of that name. */
export async function refuseCommandAsFolder(program: string, dir: string, commands: string[]): Promise<void> {
  if (!commands.includes(dir) || errorCode(await lstat(dir).catch((error: unknown) => error)) !== 'ENOENT') return;
  throw new FakeCmdError('usage', `name the shared folder first: ${program} DIR ${dir}\nSee ${program} --help.`);
}

/** npm installs a PowerShell script for each command, and PowerShell takes a script's first bare `--` for itself. */
export const POWERSHELL_DASHES = "PowerShell drops a bare --, so there write it in quotes: '--'";
