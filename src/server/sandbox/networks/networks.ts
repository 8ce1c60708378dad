// Named networks: each user has one of each name, from the start of its first command to the end of its last.
import { createHash, randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { ignore } from '../../../common/async.js';
import { errorMessage, FakeCmdError } from '../../../common/errors.js';
import { isNamedNetwork } from '../../../protocol/messages/networks.js';
import type { ContainerPlan } from '../profile/container-plan.js';
import { hasImage } from '../profile/profiles.js';
import { requireProgram } from '../system/programs.js';
import type { SandboxSettings } from '../types.js';
import { hostsText } from './hosts.js';
import { addMember, type Hold, openExisting, removeDeadMembers, withLock } from './members.js';
import { closeNamespaces, enterArgv, findNsenter, makeNamespaces } from './namespaces.js';

/** A container's place on a network. */
export interface Membership {
  /** The argv that runs what follows it on the network. */
  enter: string[];
  /** To be mounted at /etc/hosts. */
  hostsFile: string;
}

export function networkKey(owner: string, name: string): string {
  return createHash('sha256')
    .update(JSON.stringify([owner, name]))
    .digest('hex')
    .slice(0, 32);
}

const findPodman = (): Promise<string> => requireProgram('podman', 'podman', 'PODMAN_BIN');

export class Networks {
  readonly #folder: string | undefined;
  readonly #profilesHaveImages: boolean;
  /** Joins take turns here, so that only one at a time waits for the lock. */
  #lastJoin: Promise<unknown> = Promise.resolve();

  constructor({ networks, profiles = {}, driver }: SandboxSettings) {
    this.#folder = networks?.folder;
    this.#profilesHaveImages =
      driver === 'podman' ||
      Object.values(profiles).some((profile) => hasImage(profile) || profile.driver === 'podman');
    this.tidy();
  }

  /** Calls `create`, with a membership if the plan names a network. That lasts until the container has exited. */
  async around<Made extends { exited: Promise<unknown> }>(
    plan: ContainerPlan,
    create: (membership?: Membership) => Promise<Made>,
  ): Promise<Made> {
    if (!isNamedNetwork(plan.network)) return create();
    const joining = this.#lastJoin.then(() => this.#join(plan));
    this.#lastJoin = joining.catch(ignore);
    const { leave, ...membership } = await joining.catch((error: unknown) => {
      throw new FakeCmdError('refused', `the network ${plan.network} can't be joined: ${errorMessage(error)}`);
    });
    try {
      const container = await create(membership);
      container.exited.finally(leave).catch(ignore);
      return container;
    } catch (error) {
      leave();
      throw error;
    }
  }

  /** Removes what killed processes have left. What can't be removed does no harm. */
  tidy(): void {
    try {
      if (this.#folder) removeDeadMembers(this.#folder);
    } catch {
      // It is tried again as each command leaves.
    }
  }

  async #join(plan: ContainerPlan): Promise<Membership & { leave(): void }> {
    const folder = this.#folder;
    if (!folder) throw new Error('the server declares no networks');
    const nsenter = await findNsenter();
    const key = networkKey(plan.owner ?? randomUUID(), plan.network);
    return withLock(folder, async () => {
      const hold = openExisting(folder, key) ?? (await this.#make(plan));
      try {
        if (hasImage(plan) && process.getuid?.() !== 0 && !hold.underPodman) {
          throw new Error(
            'a command without an image made it, where rootless podman has no access\n' +
              "Start the command with the image first, or have a profile with an image added to the server's config file, which server_restart reads anew.",
          );
        }
        const hostsFile = addMember(folder, key, hold, hostsText(plan.peers?.names ?? []));
        const leave = (): void => {
          rmSync(hostsFile, { force: true });
          closeNamespaces(hold.namespaces);
          this.tidy();
        };
        return { enter: enterArgv(nsenter, hold.namespaces), hostsFile, leave };
      } catch (error) {
        closeNamespaces(hold.namespaces);
        throw error;
      }
    });
  }

  /** Rootless podman is asked only if it may come to join, since it is slow and leaves a process of its own running. */
  async #make(plan: ContainerPlan): Promise<Hold> {
    const imagesMayJoin = plan.owner !== undefined && (this.#profilesHaveImages || plan.peers?.haveImages);
    if (process.getuid?.() !== 0 && (hasImage(plan) || imagesMayJoin)) {
      try {
        return { namespaces: await makeNamespaces(await findPodman()), underPodman: true };
      } catch (error) {
        if (hasImage(plan)) throw error;
      }
    }
    return { namespaces: await makeNamespaces(), underPodman: false };
  }
}
