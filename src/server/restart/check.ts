// What a successor can try of its start while its predecessor still holds the folder.
import { join } from 'node:path';
import { loadIdentity } from '../../protocol/session/identity.js';
import { ROOT } from '../../protocol/share/layout.js';
import { openShare, shareFailure } from '../../protocol/share/open-share.js';
import { readKeys } from '../access/keys.js';
import { sandboxSettings, type Settings } from '../config/settings.js';
import { checkOwnerAndModes, trustOf } from '../lock/trust.js';
import { openJobSandbox } from '../runners/slurm/sandbox.js';
import { allowsHost, followLinks, loadProfiles } from '../sandbox/profile/profiles.js';
import { serverStateFolder } from '../state/state-folder.js';
import type { Findings } from './messages.js';

/** Throws what the start would throw. `dir` is a real path. */
export async function checkSettings(dir: string, settings: Settings): Promise<Findings> {
  const state = serverStateFolder(dir);
  await loadIdentity(join(state, 'identity.json'));
  const trust = trustOf((await readKeys(state)) !== undefined, settings.trustFolder);
  const share = await openShare(dir);
  try {
    const root = await share.child(ROOT);
    await checkOwnerAndModes(root, trust).finally(() => root.close());
    if (settings.drop) await (await import('../drop/drop-folder.js')).checkDropFolder(share, settings.trustFolder);
  } catch (error) {
    throw shareFailure(dir, error);
  } finally {
    await share.close();
  }
  const containers = await followLinks(sandboxSettings(settings, dir));
  await (await openJobSandbox(containers, {})).close();
  return { trust, hostAllowed: allowsHost(await loadProfiles(containers)) };
}
