import { ignore, pause } from '../../protocol/deadline.js';
import { FileWriter } from '../../protocol/share/file-writer.js';
import type { Folder } from '../../protocol/share/folder.js';
import { DOORBELL, HEARTBEAT, MODES, SERVER_FILE } from '../../protocol/share/layout.js';
import { PAGE } from '../../protocol/share/read-buffers.js';
import { BEAT_MS, encodePage, type Heartbeat, type ServerFile } from '../../protocol/share/server-files.js';
import { checkTenure } from './tenure.js';

const CHECK_MS = 2500;

/** What tells clients and rival servers that this one is here: server.json, the heartbeat and an empty doorbell. */
export class Presence {
  readonly #heartbeat: FileWriter;
  readonly #stopping = new AbortController();
  readonly #beating: Promise<void>;

  /** Asked at each beat. */
  load: () => Heartbeat['load'] = () => undefined;
  #fullAt = -Infinity;
  #evicted = false;

  private constructor(
    private readonly share: Folder,
    private readonly root: Folder,
    private server: ServerFile,
    private pulse: Heartbeat,
    private readonly onEvicted: (why: string) => void,
  ) {
    this.#heartbeat = new FileWriter(root, HEARTBEAT);
    this.#beating = this.#beat();
  }

  /** `onEvicted` is told if the folder is deleted, or taken over by another server. */
  static async announce(
    share: Folder,
    root: Folder,
    server: ServerFile,
    onEvicted: (why: string) => void,
  ): Promise<Presence> {
    const pulse: Heartbeat = { server: server.id, generation: server.generation, beat: 0, state: 'serving' };
    await putPage(root, DOORBELL, Buffer.alloc(PAGE), MODES.doorbell);
    await putPage(root, HEARTBEAT, encodePage(pulse), MODES.file);
    await putPage(root, SERVER_FILE, encodePage(server), MODES.file);
    return new Presence(share, root, server, pulse, onEvicted);
  }

  amend(change: Partial<ServerFile>): Promise<void> {
    this.server = { ...this.server, ...change };
    return putPage(this.root, SERVER_FILE, encodePage(this.server), MODES.file);
  }

  noteShareFull(): void {
    this.#fullAt = performance.now();
  }

  /** Tells everyone that the server has gone, which also frees the lock. */
  async withdraw(state: 'stopped' | 'restarting'): Promise<void> {
    this.#stopping.abort();
    await this.#beating;
    if (!this.#evicted) await this.#write({ state });
    await this.#heartbeat.close();
  }

  async #beat(): Promise<void> {
    const { signal } = this.#stopping;
    let checkedAt = performance.now();
    for (await pause(BEAT_MS, signal); !signal.aborted; await pause(BEAT_MS, signal)) {
      // By the clock, so that after a stall the check comes before the next beat.
      if (performance.now() - checkedAt > CHECK_MS) {
        const { evicted, damaged } = await checkTenure(this.share, this.server.id);
        this.#evicted = evicted !== undefined;
        if (evicted) return this.onEvicted(evicted);
        if (damaged) await this.amend({}).catch(ignore);
        checkedAt = performance.now();
      }
      await this.#write({ load: this.load(), shareFull: performance.now() - this.#fullAt < 2 * BEAT_MS });
    }
  }

  async #write(change: Partial<Heartbeat>): Promise<void> {
    this.pulse = { ...this.pulse, ...change, beat: this.pulse.beat + 1 };
    await this.#heartbeat.write(0, [encodePage(this.pulse)]).catch(ignore);
  }
}

/** In place if the file is there, since other hosts may have it open or cached; else whole, so never seen empty. */
async function putPage(root: Folder, name: string, page: Buffer, mode: number): Promise<void> {
  const file = new FileWriter(root, name);
  try {
    await file.write(0, [page]);
    await file.resize(PAGE);
  } catch {
    await root.removeTree(name).catch(ignore);
    await root.writeFile(name, page, mode);
  } finally {
    await file.close();
  }
}
