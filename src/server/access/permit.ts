import { mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { FakeCmdError } from '../../protocol/errors.js';
import type { JobSpec } from '../../protocol/job/spec.js';
import type { Method } from '../../protocol/messages/requests.js';
import type { Job } from '../jobs/job.js';
import type { Jobs } from '../jobs/jobs.js';
import type { Allowance } from './access.js';
import { BOUNDS } from './bounds.js';
import type { Grant } from './grant.js';
import { plainCd, underPolicy, type Policy } from './policy.js';
import { onlyAllowed } from './programs.js';
import { NEEDS, OWNER, sees, whyNot, type Principal, type Right } from './rights.js';

export interface PermitContext {
  jobs: Jobs;
  policies: Record<string, Policy>;
  startFolder: string;
  /** Holds a working folder for each operator. */
  usersFolder: string;
  allowForward: boolean;
}

/** The one check: every request of a session, and all that it runs or reads, goes through its permit. */
export class Permit {
  constructor(
    readonly principal: Principal,
    private readonly allowance: Allowance,
    private readonly context: PermitContext,
  ) {}

  /** The folder that its sessions start in. */
  get startFolder(): string {
    return this.principal.role === 'admin' ? this.context.startFolder : this.ownFolder;
  }

  /** It has the volumes, and the folders of workflows. */
  get ownFolder(): string {
    return join(this.context.usersFolder, this.principal === OWNER ? '_owner' : this.principal.name);
  }

  admitRequest(method: Method): void {
    if (!this.allowance.requests.take()) {
      const { requestBurst, requestsPerSecond } = BOUNDS;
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
        'this server does not forward ports for you\nIts owner can allow that with --allow-forward, or with `forward: true` in your policy.',
      );
    }
  }

  sees(owner: string): boolean {
    return sees(this.principal, owner);
  }

  jobs(): Job[] {
    return this.context.jobs.list().filter((job) => this.sees(job.info.owner));
  }

  /** Another operator's job is answered just as one that does not exist. */
  job(id: string): Job {
    const { jobs } = this.context;
    if (jobs.has(id) && this.sees(jobs.get(id).info.owner)) return jobs.get(id);
    throw new FakeCmdError('not-found', `there is no job ${id}`);
  }

  /** For a command that the client wrote. */
  async grant(spec: JobSpec): Promise<Grant> {
    const grant = await this.#grantOwn(spec);
    const programs = this.#policy?.programs;
    if (!programs) return grant;
    const command = await onlyAllowed(spec.command, programs, resolve(this.startFolder, spec.cwd ?? '.'));
    return { ...grant, spec: { ...grant.spec, command } };
  }

  /** Runs a question that the server wrote, in the container that a command of this client would get. */
  async ask<Answer>(spec: JobSpec, run: (grant: Grant) => Promise<Answer>): Promise<Answer> {
    if (this.allowance.questions >= BOUNDS.questionsPerKey) {
      throw new FakeCmdError(
        'refused',
        `${BOUNDS.questionsPerKey} of your cd and completion requests are still under way\nTry again in a moment.`,
      );
    }
    this.allowance.questions++;
    try {
      return await run(await this.#grantOwn(spec));
    } finally {
      this.allowance.questions--;
    }
  }

  /** A `cd`, `export` or `unset`, as it may be given to a shell. */
  adjustment(line: string): string {
    return this.#policy?.programs ? plainCd(line) : line;
  }

  async #grantOwn(spec: JobSpec): Promise<Grant> {
    this.require('run');
    const { name: owner } = this.principal;
    const policy = this.#policy;
    if (!policy) return { spec, owner };
    const confinement = { startFolder: this.startFolder, ceilings: policy.limits };
    const grant = { spec: underPolicy(spec, policy), owner, confinement, maxCmds: policy.maxCmds };
    await mkdir(confinement.startFolder, { recursive: true, mode: 0o700 });
    return grant;
  }

  /** Undefined for an admin alone. */
  get #policy(): Policy | undefined {
    const { role, policy: name } = this.principal;
    if (role === 'admin') return undefined;
    if (name === null) return {};
    if (Object.hasOwn(this.context.policies, name)) return this.context.policies[name];
    throw new FakeCmdError(
      'refused',
      `your key's policy, ${name}, is not in the server's config file\nIts owner has to add it, and restart the server.`,
    );
  }
}
