import { HELP_FLAG, POWERSHELL_DASHES, checkOperands, parseOptions, usageOf } from '../../../common/command-line.js';
import { FakeCmdError } from '../../../common/errors.js';
import { isOlder } from '../../../protocol/version.js';
import { runInForeground } from '../../foreground/run.js';
import { warnOfUnreadInput } from '../../foreground/unread-input.js';
import { endsSession, reportFailure } from '../../terminal/failures.js';
import type { Shell } from '../../foreground/shell.js';
import type { ShellSession } from '../../foreground/shell-session.js';
import { helpFor } from '../help.js';
import { asksForHelp, type ParsedLine, parseLine, parseWords } from './parse-line.js';
import { findCommand } from '../table.js';
import type { TableCommand } from '../table-command.js';
import { flushWatches } from '../transfer/watch/commands.js';
import { needsTerminal } from './terminal-programs.js';

async function checkServerVersion(shell: Shell, { name, since }: TableCommand): Promise<void> {
  const { version } = (await shell.connect()).server;
  if (!isOlder(version, since)) return;
  const problem = `${name} needs a server of version ${since} or later, and this one is ${version}`;
  if (!shell.versionStrict) return shell.io.say(`${problem}; trying anyway`);
  throw new FakeCmdError('refused', `${problem}\nUpgrade the server, or type version_strict_off to try anyway.`);
}

async function runTableLine(
  shell: Shell,
  { entry, words, command, text }: ParsedLine & { kind: 'table' },
): Promise<number> {
  if (entry.takes === 'command' && !command && !words.some(asksForHelp)) {
    const lines = [`${entry.name} needs -- and then a command`, `Usage: ${usageOf(entry)}`];
    throw new FakeCmdError('usage', [...lines, ...(shell.mode === 'once' ? [POWERSHELL_DASHES] : [])].join('\n'));
  }
  const flags = [...(entry.options ?? []), HELP_FLAG];
  const { options, operands } = parseOptions<{ help?: boolean; json?: boolean }>(
    words,
    flags,
    `See ${entry.name} --help.`,
  );
  if (options.help) {
    await shell.io.write('stdout', helpFor(entry));
    return 0;
  }
  if (entry.takes !== 'shell-words') checkOperands(entry, operands);
  if (!entry.local && !entry.connectsItself) await checkServerVersion(shell, entry);
  return (await entry.run({ shell, options, operands, command, text })) ?? 0;
}

const SOURCES = /^\s*(source|\.)\s[^;&|\n]*$/;
const SOURCE_HINT =
  'what source sets ends with its line; to keep it for later lines, start the client with --keep-state';

/** Waits until ~/.bashrc has been read. Ctrl-C drops this line, and later lines do not wait. */
async function awaitBashrc(shell: Shell, session: ShellSession): Promise<void> {
  if (!session.isReady) {
    if (shell.mode === 'prompt') shell.setActivity('reading ~/.bashrc');
    await shell.wait(session.ready).finally(() => {
      session.isReady = true;
      shell.setActivity(undefined);
    });
  }
  await session.showBashrcOutput();
}

async function runRemote(shell: Shell, line: string, canBeGivenUp = false): Promise<number> {
  if (shell.mode === 'script' && !shell.session && SOURCES.test(line)) shell.io.say(SOURCE_HINT);
  warnOfUnreadInput(shell);
  const { session } = shell;
  const how = { spec: { command: { kind: 'line', line } }, isLine: true, canBeGivenUp } as const;
  const inTerminal = { ...how, pty: true, killDisabled: true };
  if (session?.givesTerminal) return runInForeground(shell, { ...inTerminal, input: 'prompt' });
  if (shell.mode === 'prompt' && (needsTerminal(line) || (session?.terminalChoice && session.keepsState)))
    return runInForeground(shell, { ...inTerminal, input: 'keys' });
  return runInForeground(shell, { ...how, input: 'closed' });
}

/** As far as the client can tell. A line without it, as under `strict`, fails with the shell's own message. */
async function hasJobCommand(shell: Shell): Promise<boolean> {
  return (await shell.connect()).supports('job-command') && shell.session?.keepsState !== false;
}

async function runParsed(shell: Shell, line: Exclude<ParsedLine, { kind: 'empty' }>): Promise<number> {
  if (line.kind === 'remote') {
    if (line.otherwise && !(await hasJobCommand(shell))) return runParsed(shell, line.otherwise());
    return runRemote(shell, line.text);
  }
  // A live shell does its own `cd`, `export` and `unset`.
  const isBuiltin = line.entry.takes === 'shell-words' && !line.entry.local && line.words.length === 0;
  return isBuiltin && shell.session?.isLive ? runRemote(shell, line.text, true) : runTableLine(shell, line);
}

async function run(shell: Shell, parse: () => ParsedLine): Promise<void> {
  try {
    const line = parse();
    if (line.kind === 'empty') return;
    const { session } = shell;
    if (line.kind !== 'table' || !line.entry.local) {
      if (session) await awaitBashrc(shell, session);
      if (shell.isWatching) await flushWatches(shell);
    }
    session?.setStatus(shell.lastStatus);
    shell.lastStatus = await runParsed(shell, line);
  } catch (error) {
    if (endsSession(error)) throw error;
    shell.lastStatus = reportFailure(shell.io, error);
  }
}

function isRemoteHere({ session }: Shell, firstWords: string[]): boolean {
  return !session && findCommand(firstWords)?.promptOnly === true;
}

/** Runs a line as typed, and keeps its status in `shell.lastStatus`. Throws only what ends the session. */
export async function runLine(shell: Shell, text: string): Promise<void> {
  await run(shell, () =>
    isRemoteHere(shell, text.trimStart().split(/\s/, 1)) ? { kind: 'remote', text } : parseLine(text),
  );
}

export async function runWords(shell: Shell, words: string[]): Promise<number> {
  const text = words.join(' ');
  await run(shell, () => (isRemoteHere(shell, text.split(/\s/, 1)) ? { kind: 'remote', text } : parseWords(words)));
  return shell.lastStatus;
}
