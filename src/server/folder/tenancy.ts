import { errorMessage } from '../../protocol/errors.js';
import { whoAndWhere } from '../../protocol/host.js';
import { publicKeyOf, type Identity } from '../../protocol/session/identity.js';
import { isFull } from '../../protocol/share/filesystem.js';
import type { Folder } from '../../protocol/share/folder.js';
import { newId } from '../../protocol/share/layout.js';
import { FORMAT, VERSION } from '../../protocol/version.js';
import type { Lifecycle } from '../lifecycle.js';
import { claimFolder, type Claim } from './claim.js';
import { machineId } from './holder.js';
import { Janitor } from './janitor.js';
import { Presence } from './presence.js';
import { admit, type Trust } from './trust.js';

const TROUBLE_LOG_MS = 30_000;

/** A server's hold on its shared folder. */
export interface Tenancy {
  claim: Claim;
  presence: Presence;
  janitor: Janitor;
  /** For a write that has to wait for the share. */
  onTrouble(error: unknown): void;
  /** Opens the folder to everyone, once keys guard it. */
  openToKeys(): Promise<void>;
}

export async function takeFolder(
  share: Folder,
  identity: Identity,
  trust: Trust,
  { log, stop, atStop }: Lifecycle,
): Promise<Tenancy> {
  const claim = await claimFolder(share, trust, log);
  atStop(() => Promise.all([claim.sessions, claim.jobs, claim.root].map((folder) => folder.close())));
  const self = { id: newId(), generation: claim.generation, publicKey: publicKeyOf(identity), trust, pid: process.pid };
  const server = {
    format: FORMAT,
    version: VERSION,
    ...self,
    ...whoAndWhere(),
    machine: await machineId(),
    startedAt: new Date().toISOString(),
  };
  const presence = await Presence.announce(share, claim.root, server, (why) =>
    stop({ why, keepJobs: true, fault: true }),
  );
  atStop(({ keepJobs }) => presence.withdraw(keepJobs ? 'restarting' : 'stopped'));
  const janitor = new Janitor();
  atStop(() => janitor.close());

  let loggedAt = -Infinity;
  return {
    claim,
    presence,
    janitor,
    onTrouble(error) {
      if (isFull(error)) presence.noteShareFull();
      if (performance.now() - loggedAt < TROUBLE_LOG_MS) return;
      loggedAt = performance.now();
      const full = 'the share is full or over quota; output is held back until there is room';
      log('trouble', isFull(error) ? full : `waiting for the share: ${errorMessage(error)}`);
    },
    async openToKeys() {
      await presence.amend({ trust: 'keys' });
      await admit(share, claim.root, 'keys');
    },
  };
}
