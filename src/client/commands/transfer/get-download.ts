import { createHash, type Hash } from 'node:crypto';
import { once } from 'node:events';
import { open, rm, truncate, type FileHandle } from 'node:fs/promises';
import { PassThrough } from 'node:stream';
import tar from 'tar-stream';
import { exactPath } from '../../../common/exact-system.js';
import { decodeBytes } from '../../../common/raw-bytes.js';
import { RESUMABLE_BYTES, type Entry } from './entries.js';
import { writeWithHoles } from './holes.js';
import { hashStart, writeAt } from './local-files.js';
import { nameList } from './exchange.js';
import { parseSums } from './remote-files.js';
import type { Staging } from './staging.js';
import type { Transfer } from './transfer.js';

/** latin1 keeps a name's exact bytes. tar-stream documents the option, but its types leave it out. */
const EXACT_NAMES: object = { filenameEncoding: 'latin1' };
const exactName = (latin1: string): string => decodeBytes(Buffer.from(latin1, 'latin1'));

const remoteName = ({ source }: Entry): string => `./${source}`;

/** Brings the server's files into the staging folder. */
export class Download {
  /** The target of each link that has arrived. */
  readonly links = new Map<Entry, string>();
  readonly #files = new Map<Entry, { size: number; digest: string }>();

  /** `wanted` has each entry's number in the staging folder. */
  constructor(
    private readonly transfer: Transfer,
    private readonly staging: Staging,
    private readonly wanted: Map<Entry, number>,
  ) {}

  /** Completes the files that an earlier attempt began, and removes those that are not worth it. */
  async resumeFiles(): Promise<void> {
    const { remote, progress } = this.transfer;
    const staged = await this.staging.stagedSizes();
    for (const [entry, index] of this.wanted) {
      const [have, path] = [staged.get(index), this.staging.pathOf(index)];
      if (have === undefined) continue;
      if (entry.kind !== 'file' || have > entry.size || have < Math.min(entry.size, RESUMABLE_BYTES)) {
        await rm(exactPath(path));
        continue;
      }
      progress.phase = 'checking what an earlier try has fetched';
      if (have < entry.size || this.staging.wasShared)
        await this.staging.detach(index).then(() => truncate(exactPath(path), have));
      const hash = createHash('sha256');
      await hashStart(path, have, hash, remote.signal);
      progress.resumed += have;
      progress.phase = undefined;
      const size = have < entry.size ? await this.#fetchEnd(entry, path, have, hash) : have;
      if (size === entry.size) this.#files.set(entry, { size, digest: hash.digest('hex') });
      else await rm(exactPath(path));
    }
  }

  /** Resolves with the size that the file has reached. */
  async #fetchEnd(entry: Entry, path: string, have: number, hash: Hash): Promise<number> {
    const file = await open(exactPath(path), 'r+');
    let size = have;
    await this.transfer.remote
      .run('get: resume', {
        args: [String(have + 1), String(entry.size - have)],
        input: [nameList([remoteName(entry)])],
        onOutput: async (data) => void (size = await this.#append(entry, file, size, data, hash)),
      })
      .finally(() => file.close());
    return size;
  }

  /** Resolves with the file's new size. */
  async #append({ sparse }: Entry, file: FileHandle, size: number, data: Buffer, hash: Hash): Promise<number> {
    await (sparse ? writeWithHoles(file, size, data) : writeAt(file, size, data));
    hash.update(data);
    this.transfer.progress.moved += data.length;
    return size + data.length;
  }

  /** Fetches all the rest as one tar stream, and resolves with tar's stderr. */
  async fetchRest(): Promise<string> {
    const missing = [...this.wanted.keys()].filter((entry) => !this.#files.has(entry));
    if (missing.length === 0) return '';
    const bytes = new PassThrough({ highWaterMark: 2 ** 20 });
    const archive = bytes.pipe(tar.extract(EXACT_NAMES));
    const unpacking = this.#unpack(archive, new Map(missing.map((entry) => [entry.source, entry])));
    const fetching = this.transfer.remote.run('get: pack', {
      input: [nameList(missing.map(remoteName))],
      onOutput: async (data) => void (bytes.write(data) || (await Promise.race([once(bytes, 'drain'), unpacking]))),
      mayFail: true,
    });
    const [fetched, unpacked] = await Promise.allSettled([fetching.finally(() => bytes.end()), unpacking]);
    if (fetched.status === 'rejected') throw fetched.reason;
    if (unpacked.status === 'rejected') throw unpacked.reason;
    return fetched.value.stderr;
  }

  async #unpack(archive: tar.Extract, bySource: Map<string, Entry>): Promise<void> {
    for await (const member of archive) {
      const { name, type, linkname, size = 0 } = member.header;
      const entry = bySource.get(exactName(name).replace(/^\.\//, ''));
      if (entry?.kind === 'link' && type === 'symlink' && linkname) this.links.set(entry, exactName(linkname));
      if (entry?.kind !== 'file' || type !== 'file') {
        member.resume();
        continue;
      }
      const file = await open(exactPath(this.staging.pathOf(this.wanted.get(entry) ?? -1)), 'wx', 0o600);
      const hash = createHash('sha256');
      try {
        let written = 0;
        for await (const data of member as AsyncIterable<Buffer>)
          written = await this.#append(entry, file, written, data, hash);
      } finally {
        await file.close();
      }
      this.#files.set(entry, { size, digest: hash.digest('hex') });
    }
  }

  /** The files whose bytes are the server's. One that has only grown since, as a log does, counts. */
  async verifiedFiles(): Promise<Set<Entry>> {
    const { remote } = this.transfer;
    const good = new Set(this.#files.keys());
    if (good.size === 0) return good;
    const input = [nameList([...good].map(remoteName))];
    const sums = parseSums((await remote.run('get: sum', { input, mayFail: true })).output);
    const doubtful = [...this.#files].filter(([entry, { digest }]) => sums.get(remoteName(entry)) !== digest);
    if (doubtful.length === 0) return good;
    const pairs = nameList(doubtful.flatMap(([entry, { size }]) => [String(size), remoteName(entry)]));
    const lines = (await remote.run('get: sum starts', { input: [pairs] })).output.split('\n');
    for (const [at, [entry, { digest }]] of doubtful.entries()) if (!lines[at]?.startsWith(digest)) good.delete(entry);
    return good;
  }
}
