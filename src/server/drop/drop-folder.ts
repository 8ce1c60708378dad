import { createHash } from 'node:crypto';
import { rmdir } from 'node:fs/promises';
import { ignore } from '../../common/async.js';
import { FakeCmdError, errorMessage } from '../../common/errors.js';
import type { Folder } from '../../protocol/share/folder.js';
import { newId } from '../../protocol/share/layout.js';
import { PollBackoff } from '../../protocol/log/poll-backoff.js';
import { PRIVATE, checkOwnerAndModes } from '../lock/trust.js';
import type { FolderHold } from '../files/hold.js';
import { DropInPlace, POLL_MS } from './in-place.js';
import { DROP, freeBase, scriptName } from './names.js';
import type { DropPlace } from './place.js';
import { Runs, type RunContext } from './runs.js';
import { DropByWholeFiles } from './whole-files.js';

/** A script must be unchanged for this long, or half of it could run: SMB and sshfs show writes up to a second late. */
const SETTLE_MS = 2000;
const CANCEL_GRACE_MS = 10_000;

export interface DropContext extends RunContext {
  share: Folder;
  hold: FolderHold;
  trustFolder: boolean;
}

async function openChecked(share: Folder, trustFolder: boolean): Promise<Folder> {
  const folder = await share.ensureChild(DROP, PRIVATE).catch((error: unknown) => {
    throw new FakeCmdError(
      'refused',
      `can't use ${share.path}/${DROP}: ${errorMessage(error)}\nIt has to be a folder, and not a link.`,
    );
  });
  // A dropped script carries no key, so only this folder's mode keeps others from running commands.
  await checkOwnerAndModes(
    folder,
    trustFolder ? 'folder' : 'owner',
    'Leave out --drop, or add --trust-folder to let whoever can write there run commands.',
  ).catch(async (error: unknown) => {
    await folder.close();
    throw error;
  });
  return folder;
}

/** Throws what `DropFolder.open` would, and leaves no folder in which a script would wait for nothing. */
export async function checkDropFolder(share: Folder, trustFolder: boolean): Promise<void> {
  const wasThere = (await share.list()).includes(DROP);
  try {
    await (await openChecked(share, trustFolder)).close();
  } finally {
    if (!wasThere) await share.at(DROP, rmdir).catch(ignore);
  }
}

/** Finds each script that is copied into DIR/drop, and claims it, so that it runs once. */
export class DropFolder {
  /** What each waiting script last looked like, and since when. */
  #waiting = new Map<string, { digest: string; since: number }>();
  readonly #runs: Runs;
  readonly #backoff = new PollBackoff(() => POLL_MS);
  #polling: Promise<void> | undefined;
  #claiming = true;

  private constructor(
    private readonly place: DropPlace,
    private readonly context: DropContext,
  ) {
    this.#runs = new Runs(place.results, context);
  }

  static async open(context: Omit<DropContext, 'logOnServer'>): Promise<DropFolder> {
    const { share, hold, jobs, log } = context;
    const folder = await openChecked(share, context.trustFolder);
    await folder.chmod(PRIVATE).catch(ignore);
    const { inPlace, wholeFiles } = hold.ways;
    const forRuns = { ...context, logOnServer: !inPlace || wholeFiles?.kind === 'object-store' };
    if (inPlace && !wholeFiles) return new DropFolder(new DropInPlace(folder), forRuns);
    await folder.close();
    const isOutranked = (): boolean => hold.files?.announcer.isOutranked ?? false;
    return new DropFolder(
      await DropByWholeFiles.open({ share, log, isOutranked, knowsJob: (id) => jobs.has(id) }),
      forRuns,
    );
  }

  async start(): Promise<void> {
    for (const claimed of await this.place.start(this.#backoff.wake)) this.#runs.begin(claimed);
    this.#polling = this.#poll();
    this.context.log('drop', `scripts copied into ${this.context.share.path}/${DROP} are run`);
  }

  async stopClaiming(): Promise<void> {
    this.#claiming = false;
    this.#backoff.wake();
    await this.#polling;
  }

  async close(): Promise<void> {
    await this.#runs.close();
    await this.place.close();
  }

  async #poll(): Promise<void> {
    for (let lastFailure = ''; this.#claiming; await this.#backoff.wait(true)) {
      await this.#scan().catch((error: unknown) => {
        if (errorMessage(error) !== lastFailure)
          this.context.log('trouble', `in the drop folder: ${errorMessage(error)}`);
        lastFailure = errorMessage(error);
      });
    }
  }

  async #scan(): Promise<void> {
    const files = (await this.place.list()).sort();
    const before = this.#waiting;
    this.#waiting = new Map();
    for (const file of files) {
      const name = scriptName(file);
      // A file that is being copied can be empty for as long as the copy lasts.
      const bytes = name ? await this.place.readScript(file) : undefined;
      if (!name || !bytes?.length) continue;
      const digest = createHash('sha256').update(bytes).digest('hex');
      const seen = before.get(file);
      const since = seen?.digest === digest ? seen.since : performance.now();
      this.#waiting.set(file, { digest, since });
      if (performance.now() - since >= SETTLE_MS && this.#claiming) await this.#claim(file, name, bytes, files);
    }
    for (const file of files) if (file.endsWith('.cancel')) await this.#cancel(file, files);
  }

  async #claim(file: string, name: string, bytes: Buffer, files: string[]): Promise<void> {
    const base = freeBase(name, [...files, ...this.#runs.active.map((run) => `${run.base}.script`)]);
    const claimed = { name, base, job: newId() };
    await this.place.claim(file, claimed, bytes);
    this.#waiting.delete(file);
    this.#runs.begin(claimed);
  }

  async #cancel(file: string, files: string[]): Promise<void> {
    const { jobs } = this.context;
    const name = file.slice(0, -'.cancel'.length);
    const runs = this.#runs.active.filter((run) => run.name === name || run.base === name);
    const toCome = runs.length > 0 ? [...this.#waiting.keys()] : files;
    const tooEarly = toCome.some((script) => scriptName(script) === name) || runs.some(({ job }) => !jobs.has(job));
    if (tooEarly) return;
    for (const { job } of runs) jobs.get(job).stop('cancelled while it was queued', CANCEL_GRACE_MS);
    await this.place.remove(file);
  }
}
