import { join } from 'node:path';
import { errorMessage } from '../../protocol/errors.js';
import { commandText, type JobSpec } from '../../protocol/job/spec.js';
import { suggest } from '../../protocol/spelling.js';
import type { Objection, Step } from '../../protocol/workflow/definition.js';
import type { Grant } from '../access/grant.js';
import type { Permit } from '../access/permit.js';
import type { Sandbox } from '../sandbox/types.js';
import type { GrantedStep } from './store.js';
import { volumeFolder, workflowFolder } from './workspace.js';

const NOTHING: JobSpec['command'] = { kind: 'argv', argv: ['true'] };

export interface ReviewContext {
  sandbox: Sandbox;
  profiles: string[];
}

/** Puts a workflow's steps through the checks that their jobs will meet, before any runs. */
export class Review {
  readonly objections: Objection[] = [];
  /** Most steps of a large workflow ask for the same container. */
  readonly #verdicts = new Map<string, Promise<string | undefined>>();

  constructor(
    private readonly permit: Permit,
    private readonly home: string,
    private readonly context: ReviewContext,
  ) {}

  /** Undefined if there is an objection to it. Each key is tried by itself, so that each objection has its own line. */
  async grant(workflow: string, step: Step): Promise<GrantedStep | undefined> {
    const { name, job, key, command, env, runtime, network, limits, volumes, uploads, requires } = step;
    const { profiles } = this.context;
    const isImage = runtime !== undefined && !profiles.includes(runtime);
    const where = isImage ? { image: runtime } : { profile: runtime };
    const before = this.objections.length;
    const object = (at: Objection['key'], message: string | undefined): void =>
      void (message && this.objections.push({ step: name, key: at, message }));

    const noRuntime = await this.#whyNot(where);
    object(
      'runtime',
      noRuntime && isImage
        ? `${JSON.stringify(runtime)} is neither a profile (${suggest(runtime, profiles)}) nor an image that can be used: ${noRuntime}`
        : noRuntime,
    );
    const usable = noRuntime ? {} : where;
    if (!noRuntime || !(await this.#whyNot({}))) {
      if (network) object('network', await this.#whyNot({ ...usable, network }));
      for (const [limit, value] of Object.entries(limits ?? {}))
        object('resources', await this.#whyNot({ ...usable, limits: { [limit]: value } }));
      if (env) object('environment', await this.#whyNot({ ...usable, env }));
    }
    const spec: JobSpec = { ...usable, command, network, limits };
    const granted = await this.permit
      .grant(spec)
      .then((grant) => this.#atHome(grant))
      .catch((error: unknown) => object('command', errorMessage(error)));
    if (!granted || this.objections.length > before) return undefined;
    const cwd = join(workflowFolder(this.home, workflow), name);
    return {
      name,
      job,
      key,
      volumes,
      uploads,
      requires,
      title: commandText(command),
      grant: { ...granted, spec: { ...granted.spec, env, cwd, volumes: await this.#mounts(where, volumes) } },
    };
  }

  /** An image sees nothing but what is mounted. Every other container sees the user's own folder where it is. */
  async #mounts(where: Partial<JobSpec>, volumes: string[]): Promise<string[] | undefined> {
    const mountable = volumes.length > 0 && !(await this.#whyNot({ ...where, volumes: [this.home] }));
    return mountable ? volumes.map((volume) => volumeFolder(this.home, volume)) : undefined;
  }

  #atHome(grant: Grant): Grant {
    return { ...grant, confinement: { ...grant.confinement, startFolder: this.home } };
  }

  #whyNot(asked: Partial<JobSpec>): Promise<string | undefined> {
    const check = async (grant: Grant): Promise<undefined> =>
      void (await this.context.sandbox.check(grant.spec, this.#atHome(grant).confinement));
    const question = JSON.stringify(asked);
    const verdict =
      this.#verdicts.get(question) ?? this.permit.ask({ ...asked, command: NOTHING }, check).catch(errorMessage);
    this.#verdicts.set(question, verdict);
    return verdict;
  }
}
