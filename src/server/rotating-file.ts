import { mkdir, open, rename, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { ignore } from '../protocol/deadline.js';

export interface Rotation {
  fileBytes: number;
  /** How many full files are kept, as `NAME.1` (the newest) and up. */
  keptFiles: number;
}

/** A private file of lines that never grows without bound. Lines keep their order, and go out in batches. */
export class RotatingFile {
  #pending: string[] = [];
  #writing: Promise<void> | undefined;
  #file: { handle: FileHandle; size: number } | undefined;

  constructor(
    readonly path: string,
    private readonly rotation: Rotation,
    private readonly onFailure: (error: unknown) => void = ignore,
  ) {}

  writeLine(line: string): void {
    this.#pending.push(`${line}\n`);
    this.#writing ??= this.#writeAll();
  }

  async close(): Promise<void> {
    await this.#writing;
    await this.#release();
  }

  async #writeAll(): Promise<void> {
    while (this.#pending.length > 0) {
      await this.#append(Buffer.from(this.#pending.splice(0).join(''))).catch((error: unknown) => {
        this.onFailure(error);
        return this.#release();
      });
    }
    this.#writing = undefined;
  }

  async #append(bytes: Buffer): Promise<void> {
    const file = (this.#file ??= await this.#open());
    await file.handle.appendFile(bytes);
    file.size += bytes.length;
    if (file.size < this.rotation.fileBytes) return;
    await this.#release();
    for (let age = this.rotation.keptFiles; age > 1; age--)
      await rename(`${this.path}.${age - 1}`, `${this.path}.${age}`).catch(ignore);
    await rename(this.path, `${this.path}.1`);
  }

  async #open(): Promise<{ handle: FileHandle; size: number }> {
    await mkdir(dirname(this.path), { recursive: true, mode: 0o700 });
    const handle = await open(this.path, 'a', 0o600);
    return { handle, size: (await handle.stat()).size };
  }

  async #release(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.handle.close().catch(ignore);
  }
}
