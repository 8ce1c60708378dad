import { FakeCmdError } from '../../../common/errors.js';
import type { Command } from '../../../protocol/messages/spec.js';
import { VERSION } from '../../../protocol/version.js';
import { subsystemCommand } from '../../connection/ssh-rules.js';
import type { Printout, SshTask } from '../invocation.js';
import type { CommandTask } from '../../foreground/run.js';
import { parseLocalForward, parseStdioForward } from './addresses.js';
import { isSet, settingsOf, splitSshArguments, type SshArguments, valuesOf } from './options.js';
import { choiceOf, commandOf, refusedForwardings, refuseUnsupported, variablesOf } from './settings.js';

export const SSH_SYNOPSIS = '[-nNsTtV] [-L PORT:localhost:PORT] [-W localhost:PORT] HOST [COMMAND...]';

const has = (given: SshArguments, letter: string): boolean => valuesOf(given, letter).length > 0;

/** How many times `-t` counts as given: once for a terminal if stdin is one, twice for one anyway. Undefined leaves it open. */
function terminalRequests(given: SshArguments): number | undefined {
  let count: number | undefined;
  for (const { letter } of given.options) {
    if (letter === 't') count = (count ?? 0) + 1;
    else if (letter === 'T') count = 0;
  }
  const setting = choiceOf(given, 'RequestTTY', ['no', 'yes', 'force', 'auto']) ?? 'auto';
  return count ?? { no: 0, yes: 1, force: 2, auto: undefined }[setting];
}

function commandTask(given: SshArguments, stdinIsTerminal: boolean, isSubsystem: boolean): CommandTask {
  const line = commandOf(given);
  const plain: Command = line === undefined ? { kind: 'login' } : { kind: 'line', line };
  const command = isSubsystem ? subsystemCommand(line ?? '') : plain;
  const terminals = terminalRequests(given);
  const noInput = has(given, 'n') || isSet(given, 'StdinNull');
  const wanted = terminals === undefined ? command.kind === 'login' : terminals > 0;
  const pty = (terminals ?? 0) > 1 || (wanted && stdinIsTerminal && !noInput);
  const notices = refusedForwardings(given);
  if (terminals === 1 && !pty) notices.push('no terminal is used, since stdin is not one; -tt forces it');
  const env = variablesOf(given);
  // sftp starts its ssh with SIGINT ignored, so that Ctrl-C ends one transfer and not the session. Node undoes that.
  const ignoreInterrupt = isSubsystem && !stdinIsTerminal;
  return {
    kind: 'command',
    spec: { command, ...(env && { env }) },
    pty,
    noInput,
    notice: notices.join('\n') || undefined,
    ignoreInterrupt,
  };
}

function taskOf(given: SshArguments, stdinIsTerminal: boolean): SshTask {
  refuseUnsupported(given);
  const [stdio, secondStdio] = valuesOf(given, 'W');
  if (secondStdio !== undefined) throw new FakeCmdError('usage', '-W may be given only once');
  if (stdio !== undefined) return { kind: 'ssh', forwards: [], stdioPort: parseStdioForward(stdio) };
  const asked = [...valuesOf(given, 'L'), ...settingsOf(given, 'LocalForward').map((text) => text.replace(/\s+/, ':'))];
  const forwards = isSet(given, 'ClearAllForwardings') ? [] : [...new Set(asked)].map(parseLocalForward);
  const session = has(given, 'N')
    ? 'none'
    : has(given, 's')
      ? 'subsystem'
      : choiceOf(given, 'SessionType', ['none', 'subsystem', 'default']);
  return {
    kind: 'ssh',
    forwards,
    exitOnForwardFailure: isSet(given, 'ExitOnForwardFailure'),
    command: session === 'none' ? undefined : commandTask(given, stdinIsTerminal, session === 'subsystem'),
  };
}

/** What ssh would do with these words. */
export function parseSsh(
  words: string[],
  stdinIsTerminal: boolean,
  usage: string,
): { host: string; task: SshTask } | Printout {
  const given = splitSshArguments(words, usage);
  if (has(given, 'V')) return { print: `fake-cmd ${VERSION}\n`, stream: 'stderr' };
  if (given.host === undefined) throw new FakeCmdError('usage', `name a host\n${usage}`);
  // git asks with -G whether this is an ssh that takes options.
  if (has(given, 'G')) return { print: '' };
  return { host: given.host, task: taskOf(given, stdinIsTerminal) };
}
