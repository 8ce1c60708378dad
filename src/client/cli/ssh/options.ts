// ssh's command line, for `--rsh` and fake-cmd-ssh. It is parsed by hand: the order and the count of letters matter
// (`-tt`, `-tT`), and rsync and git start fake-cmd-ssh often, so it should not wait for commander to load.
import { FakeCmdError } from '../../../common/errors.js';
import { ONLY_LOCAL_FORWARDS } from '../../connection/ssh-rules.js';

const SWITCHES = 'GNnsTtV';
const VALUED = 'LoW';
/** Options about ssh's own connection, which have no meaning here. sshfs passes -2. */
const IGNORED_SWITCHES = '246AaCKkqvXxYy';
const IGNORED_VALUED = 'BbcEeFIiJlmPpS';

export const ADVICE: Record<string, string> = {
  D: ONLY_LOCAL_FORWARDS,
  R: ONLY_LOCAL_FORWARDS,
  w: ONLY_LOCAL_FORWARDS,
  f: 'Put & after the command instead.',
  g: 'A forwarded port listens on 127.0.0.1 and ::1 alone.',
  M: 'There is no master connection, and none is needed.',
  O: 'There is no master connection, and none is needed.',
};

export interface SshArguments {
  /** In the order given. A switch has an empty value. */
  options: { letter: string; value: string }[];
  host: string | undefined;
  command: string[];
}

/** Splits the words as ssh does: options may stand before and after the host. */
export function splitSshArguments(words: string[], usage: string): SshArguments {
  const rest = [...words];
  const options: SshArguments['options'] = [];
  const takeOption = (letters: string): void => {
    const [letter = '', ...others] = letters;
    const attached = others.join('');
    if ((VALUED + IGNORED_VALUED).includes(letter)) {
      const value = attached || rest.shift();
      if (value === undefined) throw new FakeCmdError('usage', `-${letter} needs a value\n${usage}`);
      options.push({ letter, value });
    } else if ((SWITCHES + IGNORED_SWITCHES).includes(letter)) {
      options.push({ letter, value: '' });
      if (attached) takeOption(attached);
    } else if (letter === '-') {
      throw new FakeCmdError('usage', `-${letters} is not one of ssh's options\n${usage}`);
    } else throw new FakeCmdError('usage', `ssh's -${letter} is not supported\n${ADVICE[letter] ?? usage}`);
  };
  /** Takes options up to the next operand. True if `--` ended them. */
  const takeOptions = (): boolean => {
    while (/^-./.test(rest[0] ?? '')) {
      const word = rest.shift() ?? '';
      if (word === '--') return true;
      takeOption(word.slice(1));
    }
    return false;
  };
  const ended = takeOptions();
  const host = rest.shift();
  if (!ended) takeOptions();
  return { options, host, command: rest };
}

export function valuesOf({ options }: SshArguments, letter: string): string[] {
  return options.filter((option) => option.letter === letter).map(({ value }) => value);
}

/** The values of `-o NAME=VALUE` and `-o 'NAME VALUE'`, whatever the name's case. */
export function settingsOf(given: SshArguments, name: string): string[] {
  const pattern = new RegExp(`^\\s*${name}[\\s=]+(.*)`, 'is');
  return valuesOf(given, 'o').flatMap((setting) => pattern.exec(setting)?.[1]?.trimEnd() ?? []);
}

/** For a setting that takes a word: its first value, which holds as in ssh, without quotes and with `true` as `yes`. */
export function wordOf(given: SshArguments, name: string): string | undefined {
  const word = settingsOf(given, name)[0]?.replace(/["']/g, '').toLowerCase();
  return word === 'true' ? 'yes' : word === 'false' ? 'no' : word;
}

export function isSet(given: SshArguments, name: string): boolean {
  return wordOf(given, name) === 'yes';
}
