// Which word of the command line is DIR, if any, and what stands in for it otherwise.
import { FakeCmdError } from '../../common/errors.js';
import { exactVariable } from '../../common/exact-system.js';
import { asksForHelp } from '../commands/line/parse-line.js';
import { findPlace, plainFolder, type Place } from '../commands/names/place.js';
import { mayBeName } from '../commands/names/word.js';
import { findCommand, FIRST_WORDS } from '../commands/table.js';
import { HINT, USAGE } from './usage.js';

/**
 * The first operand is DIR, unless it begins one of the client's commands and no folder has that name. Any other word
 * stays DIR even with FAKE_CMD_DIR set, so that a mistyped folder never runs as a program on that variable's server.
 */
export function chooseFolder(operands: string[], isForSsh: boolean): { dir?: string; afterDir: string[] } {
  const [first = '', ...rest] = operands;
  const isCommand = !isForSsh && FIRST_WORDS.includes(first) && !findCommand([first])?.promptOnly && mayBeName(first);
  return operands.length === 0 || isCommand ? { afterDir: operands } : { dir: first, afterDir: rest };
}

function needsNoFolder(words: string[]): boolean {
  const isAskedAbout = words.length <= 3 && !words.includes('--') && asksForHelp(words.at(-1) ?? '');
  return isAskedAbout || findCommand(words)?.needsNoFolder === true;
}

export async function placeOf(dir: string | undefined, words: string[]): Promise<Place> {
  if (dir === undefined && needsNoFolder(words)) return plainFolder('');
  const fallback = exactVariable('FAKE_CMD_DIR');
  // An empty DIR is most likely a variable that is not set, and must not mean FAKE_CMD_DIR's server.
  const word = dir ?? fallback;
  if (!word) {
    const [first = '--'] = words;
    if (dir === '' || first === '--') throw new FakeCmdError('usage', `name the shared folder\nUsage: ${USAGE}`);
    throw new FakeCmdError('usage', `name the shared folder first: fake-cmd-client DIR ${first}\n${HINT}`);
  }
  const place = await findPlace(word);
  if (!fallback || place.name !== undefined || !mayBeName(dir)) return place;
  const asProgram = `To run ${dir} on the server of FAKE_CMD_DIR, put -- before it.`;
  return { ...place, advice: [place.advice, asProgram].filter(Boolean).join('\n') };
}
