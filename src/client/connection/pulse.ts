import { FileReader } from '../../protocol/share/file-reader.js';
import { HEARTBEAT } from '../../protocol/share/layout.js';
import { BEAT_MS, HeartbeatSchema, readPage, type ServerFile } from '../../protocol/share/server-files.js';
import type { ServerFolders } from './discovery.js';

const SILENT_MS = 3 * BEAT_MS;

export type Vitality = 'alive' | 'share-full' | 'silent' | 'stopped' | 'replaced';

/** Judges one server by whether its counter advances, on this host's own clock. */
export class Pulse {
  readonly #file: FileReader;
  readonly #server: ServerFile;
  #beat: number | undefined;
  #changedAt = performance.now();
  #lookedAt = performance.now();

  constructor({ root, server }: ServerFolders) {
    this.#file = new FileReader(root, HEARTBEAT);
    this.#server = server;
  }

  get silentMs(): number {
    return this.#lookedAt - this.#changedAt;
  }

  async take(): Promise<Vitality> {
    const askedAt = performance.now();
    const found = await readPage(this.#file, HeartbeatSchema);
    // A server that was cut off and replaced may land one last beat.
    const heartbeat = found && found.generation >= this.#server.generation ? found : undefined;
    this.#lookedAt = askedAt;
    if (heartbeat && (heartbeat.server !== this.#server.id || heartbeat.state === 'restarting')) return 'replaced';
    if (heartbeat?.state === 'stopped') return 'stopped';
    if (heartbeat && heartbeat.beat !== this.#beat) {
      this.#beat = heartbeat.beat;
      this.#changedAt = performance.now();
    }
    return this.silentMs > SILENT_MS ? 'silent' : heartbeat?.shareFull ? 'share-full' : 'alive';
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}
