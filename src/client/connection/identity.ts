import { join } from 'node:path';
import { stateFolder } from '../../protocol/local-folders.js';
import { loadIdentity, type Identity } from '../../protocol/session/identity.js';

/** This user's key on this host, for every server. */
export function clientIdentity(): Promise<Identity> {
  return loadIdentity(join(stateFolder(), 'identity.json'));
}
