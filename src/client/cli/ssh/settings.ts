// The settings of ssh's `-o` that change what runs, or what is forwarded.
import { FakeCmdError } from '../../../common/errors.js';
import { exactEnvironment } from '../../../common/exact-system.js';
import { matchesWildcard } from '../../../common/wildcard.js';
import { NOT_FORWARDED } from '../../connection/ssh-rules.js';
import { ADVICE, isSet, settingsOf, type SshArguments, valuesOf, wordOf } from './options.js';

const VARIABLE_NAME = /^[A-Z_]\w*$/i;

/** Each is refused like the letter that means the same. */
const AS_LETTERS = {
  RemoteForward: 'R',
  DynamicForward: 'D',
  Tunnel: 'w',
  ForkAfterAuthentication: 'f',
  GatewayPorts: 'g',
};

function isOn(given: SshArguments, name: string): boolean {
  return !['no', 'none'].includes(wordOf(given, name) ?? 'no');
}

export function refuseUnsupported(given: SshArguments): void {
  for (const [name, letter] of Object.entries(AS_LETTERS)) {
    const isCleared = letter !== 'f' && isSet(given, 'ClearAllForwardings');
    const isUnused = letter === 'g' && valuesOf(given, 'L').length === 0 && !isOn(given, 'LocalForward');
    if (isOn(given, name) && !isCleared && !isUnused)
      throw new FakeCmdError('usage', `ssh's ${name} is not supported\n${ADVICE[letter]}`);
  }
  if (isOn(given, 'LocalCommand') && isSet(given, 'PermitLocalCommand'))
    throw new FakeCmdError('usage', "ssh's LocalCommand is not supported\nRun that command yourself.");
}

/** As when an sshd refuses them, the command runs without these. */
export function refusedForwardings(given: SshArguments): string[] {
  const isAsked = (on: string, off: string, name: string): boolean => {
    const last = given.options.findLast(({ letter }) => (on + off).includes(letter));
    return last ? last.letter !== off : isOn(given, name);
  };
  return [
    isAsked('A', 'a', 'ForwardAgent') && NOT_FORWARDED.agent,
    isAsked('XY', 'x', 'ForwardX11') && NOT_FORWARDED.x11,
  ].filter((notice) => notice !== false);
}

/** The first value of a setting that takes one of these words. */
export function choiceOf<Word extends string>(given: SshArguments, name: string, words: Word[]): Word | undefined {
  const value = wordOf(given, name);
  const word = words.find((each) => each === value);
  if (value === undefined || word) return word;
  throw new FakeCmdError('usage', `${name} can't be ${JSON.stringify(value)}\nWrite one of: ${words.join(', ')}`);
}

/** The command from the command line, or else from RemoteCommand. Undefined for the login shell. */
export function commandOf(given: SshArguments): string | undefined {
  const written = given.command.length > 0 ? given.command.join(' ') : undefined;
  const [setting = 'none'] = settingsOf(given, 'RemoteCommand');
  if (setting.toLowerCase() === 'none') return written;
  if (written !== undefined)
    throw new FakeCmdError('usage', 'there is both a command and a RemoteCommand\nLeave one of them out.');
  const host = given.host?.replace(/^.*@/, '');
  const user = valuesOf(given, 'l')[0] ?? /^(.*)@/.exec(given.host ?? '')?.[1] ?? settingsOf(given, 'User')[0];
  const tokens: Record<string, string | undefined> = { '%%': '%', '%h': host, '%n': host, '%r': user };
  return setting.replace(/%.?/g, (token) => {
    const value = tokens[token];
    if (value !== undefined) return value;
    throw new FakeCmdError('usage', `${token} in RemoteCommand stands for nothing here\nWrite %% for a percent sign.`);
  });
}

/** Splits a value as ssh does: at blanks outside of quotes. A backslash escapes only a quote, a blank or itself. */
function wordsOf(name: string, value: string): string[] {
  const words: string[] = [];
  let [quote, inWord] = ['', false];
  for (const [piece, escaped] of value.matchAll(/\\(["'\\ ])|[^]/g)) {
    const isBlank = !quote && /^[ \t]$/.test(piece);
    if (!isBlank && !inWord) words.push('');
    inWord = !isBlank;
    if (quote ? piece === quote : piece === '"' || piece === "'") quote = quote ? '' : piece;
    else if (inWord) words[words.length - 1] += quote && escaped === ' ' ? piece : (escaped ?? piece);
  }
  if (quote) throw new FakeCmdError('usage', `${name} has a quote that is not closed`);
  return words;
}

/** The variables of SendEnv and SetEnv. As in ssh, every SendEnv counts, and only the first SetEnv. */
export function variablesOf(given: SshArguments): Record<string, string> | undefined {
  let patterns: string[] = [];
  for (const word of settingsOf(given, 'SendEnv').flatMap((value) => wordsOf('SendEnv', value))) {
    if (word.includes('=')) throw new FakeCmdError('usage', 'SendEnv takes names\nTo give a value, use SetEnv.');
    patterns = word.startsWith('-')
      ? patterns.filter((old) => !matchesWildcard(word.slice(1), old))
      : [...patterns, word];
  }
  const sent = Object.entries(patterns.length > 0 ? exactEnvironment() : {}).filter(
    ([name]) => VARIABLE_NAME.test(name) && patterns.some((pattern) => matchesWildcard(pattern, name)),
  );
  const set = wordsOf('SetEnv', settingsOf(given, 'SetEnv')[0] ?? '').map((word): [string, string] => {
    const [name = '', value] = word.split(/=([^]*)/);
    if (VARIABLE_NAME.test(name) && value !== undefined) return [name, value];
    throw new FakeCmdError('usage', `SetEnv takes NAME=VALUE, and not ${JSON.stringify(word)}`);
  });
  // Of two values for one name, the first holds.
  const all = [...sent, ...set.reverse()];
  return all.length > 0 ? Object.fromEntries(all) : undefined;
}
