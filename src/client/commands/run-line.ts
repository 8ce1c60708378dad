import { FakeCmdError } from '../../protocol/errors.js';
import { isOlder } from '../../protocol/version.js';
import { runInForeground } from '../foreground/run.js';
import { endsSession, reportFailure } from '../shell/failures.js';
import type { Shell } from '../shell/shell.js';
import { describeCommand, optionsOf, usageOf } from './help.js';
import { parseOptions } from './options.js';
import { type Line, parseLine, parseWords } from './parse-line.js';
import type { TableCommand } from './table-command.js';

async function checkServerVersion(shell: Shell, { name, since }: TableCommand): Promise<void> {
  const { version } = (await shell.connect()).server;
  if (!isOlder(version, since)) return;
  const problem = `${name} needs a server of version ${since} or later, and this one is ${version}`;
  if (!shell.versionStrict) return shell.front.say(`${problem}; trying anyway`);
  throw new FakeCmdError('refused', `${problem}\nUpgrade the server, or type version_strict_off to try anyway.`);
}

async function runTableLine(shell: Shell, { entry, words, command, text }: Line & { kind: 'table' }): Promise<number> {
  const usage = usageOf(entry);
  if (entry.takes === 'command' && !command && !words.some((word) => word === '-h' || word === '--help')) {
    throw new FakeCmdError('usage', `${entry.name} needs -- and then a command\n${usage}`);
  }
  const { options, operands } = parseOptions(words, optionsOf(entry), `See ${entry.name} -h.`);
  if (options.has('help')) {
    await shell.front.write('stdout', describeCommand(entry));
    return 0;
  }
  const extra = operands[entry.maxOperands ?? 0];
  if (extra !== undefined)
    throw new FakeCmdError('usage', `${entry.name} does not take ${JSON.stringify(extra)}\n${usage}`);
  if (operands.length < (entry.minOperands ?? 0))
    throw new FakeCmdError('usage', `${entry.name} needs more\n${usageOf(entry)}`);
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
