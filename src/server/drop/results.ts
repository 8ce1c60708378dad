import { constants } from 'node:fs';
import { deferred, ignore } from '../../common/async.js';
import type { Ending } from '../../protocol/messages/ending.js';
import { OutputFollower } from '../../protocol/output/follower.js';
import type { JobUpdate } from '../../protocol/messages/messages.js';
import { onShare } from '../../protocol/share/calls.js';
import { FileWriter } from '../../protocol/share/file-writer.js';
import { isGone, retryTransient, type RetryOptions } from '../../protocol/share/filesystem.js';
import { closeHandle, type Folder } from '../../protocol/share/folder.js';
import { MODES } from '../../protocol/share/layout.js';
import type { Job } from '../jobs/job.js';
import type { ReadWindow, Watcher } from '../jobs/watchers.js';

const WINDOW = 16 * 2 ** 20;

interface OutputFile {
  writer: FileWriter;
  size: number;
}

/** The plain files of one dropped script. Their sizes say how far they have come, so a later server can go on. */
export class Results implements Watcher {
  readWindow: ReadWindow | undefined;
  readonly #begun = deferred<boolean>();
  #follower: OutputFollower | undefined;
  #dropped = 0;
  #stopped = false;

  private constructor(
    private readonly folder: Folder,
    private readonly base: string,
    private readonly files: Record<'stdout' | 'stderr', OutputFile>,
    private readonly retry: RetryOptions,
  ) {}

  static async open(folder: Folder, base: string, retry: RetryOptions): Promise<Results> {
    const open = (suffix: string): Promise<OutputFile> =>
      retryTransient(() => openOutputFile(folder, `${base}.${suffix}`), retry);
    const results = new Results(folder, base, { stdout: await open('out'), stderr: await open('err') }, retry);
    results.#dropped = parseInt(String(await folder.readFile(`${base}.dropped`, 100).catch(ignore)), 10) || 0;
    return results;
  }

  /** Copies the job's output as it grows. Resolves with its ending, or with undefined if it was stopped first. */
  async copy(job: Job): Promise<Ending | undefined> {
    const offset = this.files.stdout.size + this.files.stderr.size + this.#dropped;
    let savingDropped: Promise<unknown> | undefined;
    const onDropped = (bytes: number): void => {
      this.#dropped += bytes;
      savingDropped = this.#writeWhole(
        'dropped',
        `${this.#dropped} bytes were dropped while no server was running\n`,
      ).catch(ignore);
    };
    this.#follower = new OutputFollower(job.info.id, Buffer.from(job.record.key, 'hex'), {
      from: { chunk: 0, offset },
      onDropped,
    });
    this.#shown(job, offset);
    job.watchers.add(this);
    this.update(job.update);
    try {
      const logged =
        (await this.#begun.promise) && !this.#stopped
          ? await this.#follower.follow(job.logs, async ({ stream, data, end }) => {
              await savingDropped;
              await this.#append(stream, data);
              this.#shown(job, end);
            })
          : undefined;
      return logged ?? (this.#stopped ? undefined : (job.info.ending ?? undefined));
    } finally {
      job.watchers.delete(this);
      job.updateFlow();
    }
  }

  update({ info, log }: JobUpdate): void {
    if (log === 'complete' || log === 'broken') this.#follower?.writerIs(log === 'complete' ? log : 'gone');
    if (log !== 'none' || info.ending) this.#begun.resolve(log !== 'none');
  }

  /** Leaves the rest to the next server. */
  stop(): void {
    this.#stopped = true;
    this.#follower?.stop();
    this.#begun.resolve(false);
  }

  async finish({ message, hint, status }: Ending): Promise<void> {
    const words = [message, hint].filter(Boolean).join('\n');
    if (words) await this.#append('stderr', Buffer.from(`fake-cmd-server: ${words}\n`)).catch(ignore);
    await this.close();
    await this.#writeWhole('exit', `${status}\n`);
  }

  async close(): Promise<void> {
    await Promise.all(Object.values(this.files).map(({ writer }) => writer.close()));
  }

  #shown(job: Job, offset: number): void {
    this.readWindow = { shown: offset, limit: offset + WINDOW };
    job.updateFlow();
  }

  async #append(stream: 'stdout' | 'stderr', data: Buffer): Promise<void> {
    const file = this.files[stream];
    // Whoever deletes a growing file doesn't want the rest of it.
    await retryTransient(() => file.writer.write(file.size, [data]), this.retry).catch(
      (error: unknown) => isGone(error) || Promise.reject(error),
    );
    file.size += data.length;
  }

  #writeWhole(suffix: string, text: string): Promise<void> {
    return retryTransient(() => this.folder.writeFile(`${this.base}.${suffix}`, text, MODES.file), this.retry);
  }
}

async function openOutputFile(folder: Folder, name: string): Promise<OutputFile> {
  const handle = await folder.createFile(name, MODES.file).catch(() => folder.openFile(name, constants.O_WRONLY));
  const { size } = await onShare(() => handle.stat()).finally(() => closeHandle(handle));
  return { writer: new FileWriter(folder, name), size };
}
