import { HELP_OPTION, parseOptions } from '../../protocol/command-line/options.js';
import { checkOperands, usageOf } from '../../protocol/command-line/usage.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { isOlder } from '../../protocol/version.js';
import { runInForeground } from '../foreground/run.js';
import { endsSession, reportFailure } from '../shell/failures.js';
import type { Shell } from '../shell/shell.js';
import { helpFor } from './help.js';
import { asksForHelp, type Line, parseLine, parseWords } from './parse-line.js';
import type { TableCommand } from './table-command.js';

async function checkServerVersion(shell: Shell, { name, since }: TableCommand): Promise<void> {
  const { version } = (await shell.connect()).server;
  if (!isOlder(version, since)) return;
  const problem = `${name} needs a server of version ${since} or later, and this one is ${version}`;
  if (!shell.versionStrict) return shell.front.say(`${problem}; trying anyway`);
  throw new FakeCmdError('refused', `${problem}\nUpgrade the server, or type version_strict_off to try anyway.`);
}

async function runTableLine(shell: Shell, { entry, words, command, text }: Line & { kind: 'table' }): Promise<number> {
  if (entry.takes === 'command' && !command && !words.some(asksForHelp)) {
    throw new FakeCmdError('usage', `${entry.name} needs -- and then a command\n${usageOf(entry)}`);
  }
  const specs = [...(entry.options ?? []), HELP_OPTION];
  const { options, operands } = parseOptions(words, specs, `See ${entry.name} --help.`);
  if (options.has('help')) {
    await shell.front.write('stdout', helpFor(entry));
    return 0;
  }
  checkOperands(entry, operands);
  if (!entry.local) await checkServerVersion(shell, entry);
  return (await entry.run({ shell, options, operands, command, text })) ?? 0;
}

async function run(shell: Shell, parse: () => Line): Promise<void> {
  try {
    const line = parse();
    if (line.kind === 'empty') return;
    shell.lastStatus = await (line.kind === 'table'
      ? runTableLine(shell, line)
      : runInForeground(shell, { spec: { command: { kind: 'line', line: line.text } }, input: 'closed' }));
  } catch (error) {
    if (endsSession(error)) throw error;
    shell.lastStatus = reportFailure(shell.front, error);
  }
}

/** Runs a line as typed, and keeps its status in `shell.lastStatus`. Throws only what ends the session. */
export async function runLine(shell: Shell, text: string): Promise<void> {
  await run(shell, () => parseLine(text));
}

export async function runWords(shell: Shell, words: string[]): Promise<number> {
  await run(shell, () => parseWords(words));
  return shell.lastStatus;
}
