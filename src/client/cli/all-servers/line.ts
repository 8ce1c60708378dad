// Which of the client's own commands `--all` takes.
import { HELP_FLAG, POWERSHELL_DASHES, checkOperands, parseOptions, usageOf } from '../../../common/command-line.js';
import { FakeCmdError } from '../../../common/errors.js';
import { parseWords } from '../../commands/line/parse-line.js';
import type { TableWork } from '../invocation.js';

const TAKEN = /^(job|put|doctor)( |$)/;

export interface CheckedLine extends TableWork {
  json: boolean;
  /** It only prints help or a mistake, which is the same for every server. */
  isForOnce: boolean;
}

function needsOneServer(what: string, why: string): FakeCmdError {
  return new FakeCmdError('usage', `${what} does not go with --all: ${why}\nName one server's folder instead.`);
}

/** Finds a mistake before any server is asked. `name` is the remembered name, if it was that which gave `--all`. */
export function checkLine(given: string[], json: boolean, name: string | undefined): CheckedLine {
  const line = parseWords(given);
  if (line.kind !== 'table' || !TAKEN.test(line.entry.name)) {
    const subject = name === undefined ? '--all' : `${name} is remembered with --all, which`;
    const wayOn = line.kind === 'table' ? `For ${line.entry.name}, name one server's folder.` : POWERSHELL_DASHES;
    throw new FakeCmdError('usage', `${subject} needs -- and then a command, or else job, put or doctor\n${wayOn}`);
  }
  const { entry, command } = line;
  const flags = [...(entry.options ?? []), HELP_FLAG];
  const { options, operands } = parseOptions<Record<string, unknown>>(line.words, flags, `See ${entry.name} --help.`);
  if (options['help'] || entry.takes === 'shell-words')
    return { words: given, printsJson: false, json, isForOnce: true };
  if (entry.takes === 'command' && !command)
    throw new FakeCmdError('usage', `${entry.name} needs -- and then a command\nUsage: ${usageOf(entry)}`);
  checkOperands(entry, operands);
  if (entry.name === 'job attach') throw needsOneServer('job attach', 'it needs the terminal');
  if (options['watch']) throw needsOneServer(`${entry.name} --watch`, 'it never ends');
  const printsJson = (json || options['json'] === true) && flags.some((flag) => flag.name() === 'json');
  const words = [
    ...entry.name.split(' '),
    ...(printsJson ? ['--json'] : []),
    ...line.words,
    ...(command
      ? ['--', ...(command.kind === 'argv' ? command.argv : command.kind === 'line' ? [command.line] : [])]
      : []),
  ];
  return { words, printsJson, json: json || printsJson, isForOnce: false };
}
