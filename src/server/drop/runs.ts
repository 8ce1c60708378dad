import { join } from 'node:path';
import { ignore, withTimeout } from '../../common/async.js';
import { errorMessage } from '../../common/errors.js';
import { endingWithoutExit, type Ending } from '../../protocol/messages/ending.js';
import { jobKeys, type Identity } from '../../protocol/session/identity.js';
import type { Folder } from '../../protocol/share/folder.js';
import { MODES } from '../../protocol/share/layout.js';
import type { EventLog } from '../state/event-log.js';
import type { Job } from '../jobs/job.js';
import type { Jobs } from '../jobs/jobs.js';
import { DROP, convertedName, markerOf, type Claimed } from './names.js';
import { Results } from './results.js';
import { LARGEST_SCRIPT, scriptCommand, scriptText } from './script.js';

const FINISH_MS = 2000;

export interface RunContext {
  identity: Identity;
  jobs: Jobs;
  logOnServer: boolean;
  log: EventLog;
  onTrouble(error: unknown): void;
}

interface Run extends Claimed {
  results?: Results;
  done?: Promise<void>;
}

/** Runs each claimed script as an ordinary detached job, and copies its results back into the folder. */
export class Runs {
  readonly #runs = new Set<Run>();
  readonly #stopping = new AbortController();

  constructor(
    private readonly folder: Folder,
    private readonly context: RunContext,
  ) {}

  get active(): Claimed[] {
    return [...this.#runs];
  }

  /** Completes the results of what has ended. The next server goes on with the rest. */
  async close(): Promise<void> {
    const { jobs } = this.context;
    const ended = [...this.#runs].filter(({ job }) => jobs.has(job) && jobs.get(job).info.ending);
    await withTimeout(FINISH_MS, Promise.all(ended.map(({ done }) => done)));
    this.#stopping.abort();
    for (const { results } of this.#runs) results?.stop();
    await Promise.all([...this.#runs].map(({ done }) => done));
  }

  begin(run: Run): void {
    this.#runs.add(run);
    run.done = this.#run(run)
      .catch((error: unknown) => this.context.log('trouble', `${DROP}/${run.base}: ${errorMessage(error)}`))
      .finally(() => this.#runs.delete(run));
  }

  async #run(run: Run): Promise<void> {
    const { onTrouble } = this.context;
    const results = (run.results = await Results.open(this.folder, run.base, {
      onTrouble,
      signal: this.#stopping.signal,
    }));
    try {
      const ending = await this.#jobOf(run).then(
        (job) => results.copy(job).catch((error: unknown) => this.#endingOfUnreadable(error)),
        (error: unknown): Ending => endingWithoutExit('not-started', errorMessage(error)),
      );
      if (!ending) return;
      await this.folder.remove(convertedName(run.base)).catch(ignore);
      await results.finish(ending);
      await this.folder.remove(markerOf(run));
    } finally {
      await results.close();
    }
  }

  /** Without an exit file, the next server would take the script up again, and run it if its job had been removed. */
  #endingOfUnreadable(error: unknown): Ending | undefined {
    return this.#stopping.signal.aborted ? undefined : endingWithoutExit('lost', `lost: ${errorMessage(error)}`);
  }

  async #jobOf({ name, base, job }: Claimed): Promise<Job> {
    const { jobs, identity, logOnServer } = this.context;
    if (jobs.has(job)) return jobs.get(job);
    const bytes = await this.folder.readFile(`${base}.script`, LARGEST_SCRIPT + 1);
    const text = scriptText(bytes, `${name}.sh`);
    const runsAsSaved = bytes.equals(Buffer.from(text));
    const file = runsAsSaved ? `${base}.script` : convertedName(base);
    if (!runsAsSaved) await this.folder.writeFile(file, text, MODES.file).catch(ignore);
    const command = scriptCommand(text, join(this.folder.path, file));
    const key = jobKeys(identity)(job).toString('hex');
    const request = { job, key, lifetime: 'detached', session: DROP, name: base, title: `${DROP}/${name}.sh` } as const;
    return jobs.submit({ ...request, logOnServer }, { spec: { command }, owner: `(${DROP})` });
  }
}
