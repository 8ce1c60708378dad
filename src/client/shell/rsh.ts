import { FakeCmdError } from '../../protocol/errors.js';
import type { Command } from '../../protocol/job/spec.js';
import type { CommandTask } from './invocation.js';

/** ssh's options that have no meaning here, without and with a value. */
const IGNORED_SWITCHES = '46AaCkqvXxY';
const IGNORED_VALUED = 'BbceFiJlmopS';

const USAGE = 'Usage: fake-cmd-client DIR --rsh [-n] [-t] [-T] [-l USER] HOST [COMMAND...]';

/** Reads the words after `--rsh` as ssh reads its own: options may stand before and after the host. Undefined if nothing is to run. */
export function parseRsh(words: string[], stdinIsTerminal: boolean): CommandTask | undefined {
  const rest = [...words];
  const seen = { terminals: 0, noTerminal: false, noInput: false, probe: false };
  const takeOptions = (): boolean => {
    while (/^-./.test(rest[0] ?? '')) {
      const word = rest.shift() ?? '';
      if (word === '--') return true;
      for (const [index, letter] of [...word.slice(1)].entries()) {
        if (letter === 't') Object.assign(seen, { terminals: seen.terminals + 1, noTerminal: false });
        else if (letter === 'T') Object.assign(seen, { terminals: 0, noTerminal: true });
        else if (letter === 'n') seen.noInput = true;
        else if (letter === 'G') seen.probe = true;
        else if (IGNORED_VALUED.includes(letter)) {
          if (index === word.length - 2) rest.shift();
          break;
        } else if (!IGNORED_SWITCHES.includes(letter))
          throw new FakeCmdError('usage', `--rsh does not take ssh's -${letter}\n${USAGE}`);
      }
    }
    return false;
  };
  const ended = takeOptions();
  if (rest.shift() === undefined) throw new FakeCmdError('usage', `--rsh needs a host, which it ignores\n${USAGE}`);
  if (!ended) takeOptions();
  // git asks with -G whether this is an ssh that takes options.
  if (seen.probe) return undefined;
  const command: Command = rest.length > 0 ? { kind: 'line', line: rest.join(' ') } : { kind: 'login' };
  const wanted = seen.terminals > 0 || (rest.length === 0 && !seen.noTerminal);
  const pty = seen.terminals > 1 || (wanted && stdinIsTerminal && !seen.noInput);
  const notice =
    seen.terminals === 1 && !pty ? 'no terminal is used, since stdin is not one; -tt forces it' : undefined;
  return { kind: 'command', spec: { command }, pty, noInput: seen.noInput, notice };
}
