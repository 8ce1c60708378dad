// What a successor can try of its start while its predecessor still holds the folder.
import { join } from 'node:path';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import { loadIdentity } from '../../protocol/session/identity.js';
import { ROOT } from '../../protocol/share/layout.js';
import { openShare, shareFailure } from '../../protocol/share/open-share.js';
import { readKeys } from '../access/keys.js';
import { sandboxSettings, type Settings } from '../config/settings.js';
import { chooseWays } from '../files/ways.js';
import { checkOwnerAndModes, trustOf } from '../lock/trust.js';
import { openJobSandbox } from '../runners/slurm/sandbox.js';
import { allowsHost, followLinks, loadProfiles } from '../sandbox/profile/profiles.js';
import { serverStateFolder } from '../state/state-folder.js';
import type { Sandbox } from '../sandbox/types.js';
import type { Findings, QueuedJob } from './messages.js';

/** Otherwise such a job would fail when its turn came, perhaps hours later. */
async function checkQueue(sandbox: Sandbox, queued: QueuedJob[]): Promise<void> {
  for (const { label, confinement, ...asked } of queued) {
    await sandbox.place({ command: { kind: 'login' }, ...asked }, confinement).catch((error: unknown) => {
      const cause = errorMessage(error).split('\n')[0];
      throw new FakeCmdError(
        'failed',
        `${label} is queued, and could no longer start: ${cause}\nEnd it with job stop, or let it start first.`,
      );
    });
  }
}

/** Throws what the start would throw. `dir` is a real path. */
export async function checkSettings(dir: string, settings: Settings, queued: QueuedJob[]): Promise<Findings> {
  const state = serverStateFolder(dir);
  await loadIdentity(join(state, 'identity.json'));
  const trust = trustOf((await readKeys(state)) !== undefined, settings.trustFolder);
  const share = await openShare(dir);
  try {
    if ((await chooseWays(share, settings.transport, trust)).inPlace) {
      const root = await share.child(ROOT);
      await checkOwnerAndModes(root, trust).finally(() => root.close());
    }
    if (settings.drop) await (await import('../drop/drop-folder.js')).checkDropFolder(share, settings.trustFolder);
  } catch (error) {
    throw shareFailure(dir, error);
  } finally {
    await share.close();
  }
  const containers = await followLinks(sandboxSettings(settings, dir));
  const sandbox = await openJobSandbox(containers, {});
  await checkQueue(sandbox, queued).finally(() => sandbox.close());
  return { trust, transport: settings.transport, hostAllowed: allowsHost(await loadProfiles(containers)) };
}
