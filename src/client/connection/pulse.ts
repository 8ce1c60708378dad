import { FileReader } from '../../protocol/share/file-reader.js';
import { HEARTBEAT } from '../../protocol/share/layout.js';
import { BEAT_MS, HeartbeatSchema, readPage } from '../../protocol/share/server-files.js';
import type { ServerFolders } from './discovery.js';

const SILENT_MS = 3 * BEAT_MS;

export type Vitality = 'alive' | 'silent' | 'stopped' | 'replaced';

/** Judges one server by whether its counter advances, on this host's own clock. */
export class Pulse {
  readonly #file: FileReader;
  readonly #server: string;
  #beat: number | undefined;
  #changedAt = performance.now();
  #lookedAt = performance.now();

  constructor({ root, server }: ServerFolders) {
    this.#file = new FileReader(root, HEARTBEAT);
    this.#server = server.id;
  }

  get silentMs(): number {
    return this.#lookedAt - this.#changedAt;
  }

  async take(): Promise<Vitality> {
    const askedAt = performance.now();
    const heartbeat = await readPage(this.#file, HeartbeatSchema);
    this.#lookedAt = askedAt;
    if (heartbeat && heartbeat.server !== this.#server) return 'replaced';
    if (heartbeat?.state === 'stopped') return 'stopped';
    if (heartbeat && heartbeat.beat !== this.#beat) {
      this.#beat = heartbeat.beat;
      this.#changedAt = performance.now();
    }
    return this.silentMs > SILENT_MS ? 'silent' : 'alive';
  }

  close(): Promise<void> {
    return this.#file.close();
  }
}
