// A job's folder and log take six calls to make, which is a tenth of a short line's time. So on a local disk they are
// made ahead for the next line, which claims them with one rename.
import { ignore } from '../../common/async.js';
import { background } from '../../common/background.js';
import { LogWriter } from '../../protocol/log/writer.js';
import type { Folder } from '../../protocol/share/folder.js';
import { MODES, newId, OUTPUT_LOG } from '../../protocol/share/layout.js';

export interface JobFiles {
  folder: Folder;
  log: LogWriter;
}

type Premade = JobFiles & { name: string };

export class PremadeLog {
  #next: Promise<Premade | undefined> | undefined;
  #closed = false;

  /** `jobs` is that folder on the share. What a killed server leaves there is removed by the next, since its name is no id. */
  constructor(
    private readonly jobs: Folder,
    private readonly onTrouble: (error: unknown) => void,
  ) {}

  prepare(): void {
    if (this.jobs.filesystem.local && !this.#closed) this.#next ??= this.#make(`next-${newId()}`);
  }

  /** Undefined if there is none, or the job has files already: a folder that is not empty can't be renamed over. */
  async claim(id: string): Promise<JobFiles | undefined> {
    const premade = await this.#take();
    if (premade && (await this.jobs.rename(premade.name, id).then(() => true, ignore))) return premade;
    if (premade) background(this.#discard(premade));
    return undefined;
  }

  async close(): Promise<void> {
    this.#closed = true;
    const premade = await this.#take();
    if (premade) await this.#discard(premade);
  }

  #take(): Promise<Premade | undefined> | undefined {
    const next = this.#next;
    this.#next = undefined;
    return next;
  }

  async #make(name: string): Promise<Premade | undefined> {
    const folder = await this.jobs.makeChild(name, MODES.folder).catch(ignore);
    const log = folder && (await LogWriter.create(folder, OUTPUT_LOG, this.onTrouble).catch(ignore));
    if (folder && log) return { name, folder, log };
    await this.#discard({ name, folder });
    return undefined;
  }

  async #discard({ name, folder, log }: Partial<Premade> & { name: string }): Promise<void> {
    await log?.abandon();
    await folder?.close();
    await this.jobs.removeTree(name).catch(ignore);
  }
}
