import { mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { FakeCmdError } from '../../common/errors.js';
import { isNamedNetwork, requireDeclared } from '../../protocol/messages/networks.js';
import type { ContainerOptions, JobSpec } from '../../protocol/messages/spec.js';
import type { Method } from '../../protocol/messages/requests.js';
import type { ProfileSettings } from '../sandbox/types.js';
import { SERVER_LIMITS } from './server-limits.js';
import type { Grant } from './grant.js';
import { onlyAllowed, plainCd, requireNetwork, underPolicy, type Policy } from './policy.js';
import { NEEDS, OWNER, sees, whyNot, type Principal, type Right } from './rights.js';
import type { TokenBucket } from './token-bucket.js';

/** What one key is using, over all of its sessions. */
export interface KeyUsage {
  requests: TokenBucket;
  queries: number;
}

export interface PermissionsContext {
  policies: Record<string, Policy>;
  profiles: Record<string, ProfileSettings>;
  /** The profile of a command that names none. */
  profile: string;
  networks: string[];
  startFolder: string;
  /** Holds a working folder for each operator. */
  usersFolder: string;
  allowForward: boolean;
}

/** What one session may do. Every request, and all that it runs or reads, is checked here. */
export class Permissions {
  constructor(
    readonly principal: Principal,
    private readonly usage: KeyUsage,
    private readonly context: PermissionsContext,
  ) {}

  /** The folder that its sessions start in. */
  get startFolder(): string {
    return this.principal.role === 'admin' ? this.context.startFolder : this.ownFolder;
  }

  /** Holds this key's volumes and the working folders of its workflows. */
  get ownFolder(): string {
    return join(this.context.usersFolder, this.principal === OWNER ? '_owner' : this.principal.name);
  }

  /** Not if the policy lists programs: a kept shell function or variable could make one of them run other code. */
  get keepsShellState(): boolean {
    return !this.#policy?.programs;
  }

  checkRequest(method: Method): void {
    if (!this.usage.requests.take()) {
      const { requestBurst, requestsPerSecond } = SERVER_LIMITS;
      throw new FakeCmdError(
        'refused',
        `too many requests: a key may make ${requestBurst} at once, and ${requestsPerSecond} a second\nTry again in a moment.`,
      );
    }
    this.require(NEEDS[method]);
  }

  require(right: Right): void {
    const why = whyNot(this.principal, right);
    if (why) throw new FakeCmdError('refused', why);
    if (right === 'forward' && !(this.#policy?.forward ?? this.context.allowForward)) {
      throw new FakeCmdError(
        'refused',
        'this server does not forward ports for you\n' +
          (this.#policy?.forward === false
            ? 'Your policy has `forward: false`. An admin can change that in the config file, and run server_restart.'
            : 'An admin can allow that with server_restart --allow-forward, or with `forward: true` in your policy.'),
      );
    }
  }

  /** For a key that may forward: whether it may to this named network, or without one to the machine's loopback. */
  checkForward(network: string | undefined): void {
    if (network !== undefined) return this.#checkNetwork(network);
    if (this.#policy?.forward !== 'networks') return;
    throw new FakeCmdError(
      'refused',
      "your policy does not allow forwarding to the server's own loopback\nName the network that the port is on: forward --network NAME, or for ssh the host NAME.localhost",
    );
  }

  /** For a key that may forward. Which Unix sockets it may reach is up to its containers. */
  checkSocketForward(): void {
    if (this.#policy?.forward === 'networks' || this.#policy?.programs)
      throw new FakeCmdError(
        'refused',
        'your policy does not allow forwarding to a Unix socket\nHave the program listen on a port.',
      );
  }

  /** The named network, if any, that a command of this key with these options would be on. */
  networkFor(options: ContainerOptions): string | undefined {
    const spec: JobSpec = { ...options, command: { kind: 'login' } };
    return this.networkOf(this.#policy ? underPolicy(spec, this.#policy) : spec);
  }

  /** The named network that a granted command will be on, if any. */
  networkOf({ network, profile = this.context.profile }: JobSpec): string | undefined {
    const settled = network ?? this.context.profiles[profile]?.network;
    return isNamedNetwork(settled) ? settled : undefined;
  }

  sees(owner: string): boolean {
    return sees(this.principal, owner);
  }

  /** For a command that the client wrote. */
  async grant(spec: JobSpec): Promise<Grant> {
    const grant = await this.#grantAnyProgram(spec);
    const programs = this.#policy?.programs;
    if (!programs) return grant;
    const command = await onlyAllowed(spec.command, programs, resolve(this.startFolder, spec.cwd ?? '.'));
    return { ...grant, spec: { ...grant.spec, command } };
  }

  /** For a short command that the server wrote, as for completion. The policy's programs don't apply; all else does. */
  async query<Answer>(spec: JobSpec, run: (grant: Grant) => Promise<Answer>): Promise<Answer> {
    if (this.usage.queries >= SERVER_LIMITS.queriesPerKey) {
      throw new FakeCmdError(
        'refused',
        `${SERVER_LIMITS.queriesPerKey} of your cd and completion requests are still under way\nTry again in a moment.`,
      );
    }
    this.usage.queries++;
    try {
      return await run(await this.#grantAnyProgram(spec));
    } finally {
      this.usage.queries--;
    }
  }

  /** A `cd`, `export` or `unset` in a form that the policy lets a shell run, or a refusal. */
  checkBuiltin(line: string): string {
    return this.#policy?.programs ? plainCd(line) : line;
  }

  async #grantAnyProgram(spec: JobSpec): Promise<Grant> {
    this.require('run');
    const { name: owner } = this.principal;
    const policy = this.#policy;
    // Checked again when it starts, but by then any refusal has status 125.
    if (spec.network) requireDeclared(spec.network, this.context.networks);
    if (!policy) return { spec, owner };
    if (spec.shellState && !this.keepsShellState)
      throw new FakeCmdError('refused', "your policy does not allow a shell's state\nStart the client again.");
    const confinement = { startFolder: this.startFolder, ceilings: policy.limits };
    const grant = { spec: underPolicy(spec, policy), owner, confinement, maxCmds: policy.maxCmds };
    const network = this.networkOf(grant.spec);
    if (network) this.#checkNetwork(network);
    await mkdir(confinement.startFolder, { recursive: true, mode: 0o700 });
    return grant;
  }

  #checkNetwork(network: string): void {
    const { networks, profiles } = this.context;
    requireDeclared(network, networks);
    if (this.#policy) requireNetwork(network, this.#policy, profiles);
  }

  /** Only an admin has none. A policy that is missing from the config refuses all, or a typo would lift its rules. */
  get #policy(): Policy | undefined {
    const { role, policy: name } = this.principal;
    if (role === 'admin') return undefined;
    if (name === null) return {};
    if (Object.hasOwn(this.context.policies, name)) return this.context.policies[name];
    throw new FakeCmdError(
      'refused',
      `your key's policy, ${name}, is not in the server's config file\nAn admin has to add it, and run server_restart.`,
    );
  }
}
