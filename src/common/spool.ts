import { randomBytes } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { FakeCmdError, errorMessage } from './errors.js';
import { noteStreamed } from './heap.js';

const MOST_IN_MEMORY = 8 * 2 ** 20;
/** A file is closed once it has been read, so the disk holds little more than what waits. */
const FILE_BYTES = 32 * 2 ** 20;

interface SpoolFile {
  descriptor: number;
  size: number;
  unread: number;
}

interface Entry<Label> {
  label: Label;
  data: Buffer | { file: SpoolFile; position: number; length: number };
  next?: Entry<Label>;
}

/** It has no name from the start, so nothing is left if the process is killed. */
function openFile(): SpoolFile {
  const path = join(tmpdir(), `fake-cmd-spool-${randomBytes(8).toString('hex')}`);
  const descriptor = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return { descriptor, size: 0, unread: 0 };
}

/** A queue of labelled buffers, of which the first few MiB are in memory and the rest in temporary files. */
export class Spool<Label> {
  #first: Entry<Label> | undefined;
  #last: Entry<Label> | undefined;
  #inMemory = 0;
  #file: SpoolFile | undefined;

  /** `whenFull` says what becomes of a buffer that the temporary folder can't take. */
  constructor(private readonly whenFull: 'throw' | 'keep-in-memory') {}

  /** The write is synchronous, or a slow disk would let memory grow. */
  add(label: Label, data: Buffer): void {
    const fits = this.#inMemory + data.length <= MOST_IN_MEMORY;
    const entry = { label, data: fits ? data : this.#store(data) };
    if (entry.data === data) this.#inMemory += data.length;
    if (this.#last) this.#last.next = entry;
    else this.#first = entry;
    this.#last = entry;
  }

  take(): { label: Label; data: Buffer } | undefined {
    const entry = this.#shift();
    if (!entry) return undefined;
    if (Buffer.isBuffer(entry.data)) return { label: entry.label, data: entry.data };
    const { file, position, length } = entry.data;
    const data = Buffer.allocUnsafe(length);
    const read = readSync(file.descriptor, data, 0, length, position);
    this.#release(file);
    if (read < length) throw new FakeCmdError('failed', `a temporary file in ${tmpdir()} was cut short`);
    noteStreamed(length);
    return { label: entry.label, data };
  }

  clear(): void {
    for (let entry; (entry = this.#shift());) if (!Buffer.isBuffer(entry.data)) this.#release(entry.data.file);
  }

  #shift(): Entry<Label> | undefined {
    const entry = this.#first;
    this.#first = entry?.next;
    if (!this.#first) this.#last = undefined;
    if (Buffer.isBuffer(entry?.data)) this.#inMemory -= entry.data.length;
    return entry;
  }

  #store(data: Buffer): Entry<Label>['data'] {
    try {
      if (!this.#file || this.#file.size >= FILE_BYTES) this.#file = openFile();
      const file = this.#file;
      const position = file.size;
      file.unread++;
      try {
        for (let done = 0; done < data.length;)
          done += writeSync(file.descriptor, data, done, data.length - done, position + done);
      } catch (error) {
        this.#release(file);
        throw error;
      }
      file.size += data.length;
      return { file, position, length: data.length };
    } catch (error) {
      if (this.whenFull === 'keep-in-memory') return data;
      throw new FakeCmdError(
        'failed',
        `a stream that waits to be read can't be kept in ${tmpdir()}: ${errorMessage(error)}\nMake room there, or set TMPDIR to another folder.`,
      );
    }
  }

  #release(file: SpoolFile): void {
    if (--file.unread > 0) return;
    closeSync(file.descriptor);
    if (this.#file === file) this.#file = undefined;
  }
}
