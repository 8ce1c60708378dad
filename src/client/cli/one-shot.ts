// Which starts of the client need only the small bundle, which has no option parser, no table and no YAML.
import { hasNamesFile, mayBeName, NAME } from '../commands/names/word.js';
import { bareHost } from './ssh/host-word.js';
import { splitSshArguments } from './ssh/options.js';

/** FAKE_CMD_DIR may hold a name too. */
export const isNameInVariable = (): boolean => mayBeName(process.env['FAKE_CMD_DIR']) && hasNamesFile();

/** `DIR -- COMMAND`, the commonest form, where DIR is plainly a folder. */
export function isOneShot(argv: string[]): argv is [dir: string, '--', ...words: string[]] {
  const [dir, next] = argv;
  return !!dir && !dir.startsWith('-') && next === '--' && !mayBeName(dir);
}

/** Whether fake-cmd-ssh may have to look its host up. */
export function sshMayNeedNames(argv: string[]): boolean {
  if (!hasNamesFile()) return false;
  try {
    return NAME.test(bareHost(splitSshArguments(argv, '').host ?? '')) || isNameInVariable();
  } catch {
    // The mistake in the arguments is reported when they are read again.
    return false;
  }
}
