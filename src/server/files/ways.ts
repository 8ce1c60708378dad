// Decides in which ways a server answers on its folder.
import { FakeCmdError } from '../../common/errors.js';
import type { TransportChoice } from '../../protocol/session/transport-name.js';
import type { Folder } from '../../protocol/share/folder.js';
import { whyNoWritesInPlace } from '../../protocol/share/probe.js';
import { movesWholeFiles, type WholeFiles } from '../../protocol/share/whole-files.js';
import type { Trust } from '../lock/trust.js';

export const KEYS_NEEDED = [
  "On each client's machine, `fake-cmd-client key` prints its key. Authorize that here:",
  '  fake-cmd-server DIR authorize KEY --name NAME --role admin',
  'Or start the server with --trust-folder, which admits whoever can write to the folder, from any machine.',
].join('\n');

export interface Ways {
  inPlace: boolean;
  files: boolean;
  wholeFiles: WholeFiles | undefined;
}

/** Throws if the folder does not allow the way that was asked for, or if no client could be let in. */
export async function chooseWays(share: Folder, choice: TransportChoice, trust: Trust): Promise<Ways> {
  const triesInPlace = choice === 'in-place' || (choice === 'auto' && share.filesystem.canStat);
  const [wholeFiles, noWrites] = await Promise.all([
    movesWholeFiles(share),
    triesInPlace ? whyNoWritesInPlace(share) : undefined,
  ]);
  if (noWrites && choice === 'in-place')
    throw new FakeCmdError('refused', `${noWrites}\nLeave out --transport in-place.`);
  const inPlace = triesInPlace && !noWrites;
  if (trust === 'owner' && !inPlace) {
    const what = wholeFiles?.description ?? `${share.path} is to be served by whole files`;
    throw new FakeCmdError('refused', `${what}, so modes can't keep it private\n${KEYS_NEEDED}`);
  }
  return { inPlace, files: choice !== 'in-place', wholeFiles };
}
