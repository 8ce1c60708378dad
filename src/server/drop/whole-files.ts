import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { lstat, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { ignore } from '../../common/async.js';
import { readState, writeState } from '../../common/local-folders.js';
import { printable } from '../../common/printable.js';
import { Folder } from '../../protocol/share/folder.js';
import { MODES } from '../../protocol/share/layout.js';
import { freshChild, refreshListing } from '../../protocol/share/listing-cache.js';
import type { EventLog } from '../state/event-log.js';
import { ownDiskFolderOf } from '../state/state-folder.js';
import { unfinishedIn } from './in-place.js';
import { DROP, markerOf, parseMarker, type Claimed } from './names.js';
import type { DropPlace } from './place.js';
import { LARGEST_SCRIPT } from './script.js';

/** Stores bill each look. */
const REFRESH_MS = 5000;
/** Output that still grows is uploaded again after this long, and after ten times as long as its last upload took. */
const UPLOAD_MS = 10_000;
/** A script that was there before the server may also be known to another that has just started. */
const HOLD_AT_START_MS = 30_000;
const REMEMBERED_SCRIPTS = 10_000;
/** In the order of their upload. */
const RESULTS = ['script', 'out', 'err', 'dropped', 'exit'];

const TakenSchema = v.object({ format: v.literal(1), scripts: v.array(v.string()) });

export interface WholeFilesContext {
  share: Folder;
  log: EventLog;
  knowsJob(id: string): boolean;
  /** Another server is about to take the folder over. */
  isOutranked(): boolean;
}

/** For a folder that can't append to a file, or may bring a deleted one back. Results are made on the server's disk, and copied. */
export class DropByWholeFiles implements DropPlace {
  /** The stamps of the scripts that were claimed, oldest first. */
  #taken = new Set<string>();
  #atStart = new Set<string>();
  readonly #passedOver = new Set<string>();
  readonly #uploads = new Map<string, { size: number; notBefore: number }>();
  readonly #startedAt = performance.now();
  #refreshedAt = -Infinity;
  /** The stamps of the scripts that were read since the last refresh, and of those that were read before it. */
  #read = { now: new Set<string>(), before: new Set<string>() };

  private constructor(
    readonly results: Folder,
    private readonly context: WholeFilesContext,
  ) {}

  static async open(context: WholeFilesContext): Promise<DropByWholeFiles> {
    const path = join(ownDiskFolderOf(context.share.path), DROP);
    await mkdir(path, { recursive: true, mode: 0o700 });
    return new DropByWholeFiles(await Folder.open(path), context);
  }

  async start(): Promise<Claimed[]> {
    this.#taken = new Set((await readState(this.#takenPath, TakenSchema))?.scripts);
    const files = await this.list();
    if (!this.context.share.filesystem.isObjectStore) this.#atStart = new Set(files);
    for (const claimed of files.flatMap((file) => parseMarker(file) ?? [])) await this.#takeOver(claimed).catch(ignore);
    const unfinished = await unfinishedIn(this.results);
    // The last server may have died before it had noted them.
    for (const claimed of unfinished) this.#taken.add(String(await this.results.readFile(markerOf(claimed), 64)));
    return unfinished;
  }

  async list(): Promise<string[]> {
    const pending = await this.#upload();
    if (performance.now() - this.#refreshedAt > REFRESH_MS) {
      this.#refreshedAt = performance.now();
      await refreshListing(this.context.share, DROP);
      this.#read = { now: new Set(), before: this.#read.now };
    }
    return [...new Set([...(await this.#inDrop((drop) => drop.list())), ...pending])];
  }

  async readScript(file: string): Promise<Buffer | undefined> {
    const isHeld = this.#atStart.has(file) && performance.now() - this.#startedAt < HOLD_AT_START_MS;
    if (isHeld || this.context.isOutranked()) return undefined;
    const bytes = await this.#inDrop((drop) => drop.readFile(file, LARGEST_SCRIPT + 1)).catch(ignore);
    const stamp = bytes && (await this.#stampOf(file, bytes).catch(ignore));
    if (!stamp) return undefined;
    this.#read.now.add(stamp);
    // A listing that met the upload has too small a size, and until the next one only that much of the script is read.
    const isWhole = !this.context.share.filesystem.listingRefresh || this.#read.before.has(stamp);
    if (!this.#taken.has(stamp)) return isWhole ? bytes : undefined;
    if (!this.#passedOver.has(stamp))
      this.context.log(
        'drop',
        `${printable(file)} has run already, with this text and time; touch or rename it to run it again`,
      );
    this.#passedOver.add(stamp);
    return undefined;
  }

  async claim(file: string, claimed: Claimed, bytes: Buffer): Promise<void> {
    const stamp = await this.#stampOf(file, bytes);
    await this.results.writeFile(`${claimed.base}.script`, bytes, MODES.file);
    await this.results.writeFile(markerOf(claimed), stamp, MODES.file);
    this.#taken.add(stamp);
    await this.#saveTaken().catch(ignore);
    const isRemoved = await this.remove(file).then(() => true, ignore);
    // Only a synchroniser brings a file back.
    if (isRemoved && this.context.share.filesystem.isObjectStore && this.#taken.delete(stamp))
      await this.#saveTaken().catch(ignore);
  }

  remove(file: string): Promise<void> {
    return this.#inDrop((drop) => drop.remove(file));
  }

  async close(): Promise<void> {
    await this.#upload().catch(ignore);
    await this.results.close();
  }

  get #takenPath(): string {
    return `${this.results.path}.json`;
  }

  #saveTaken(): Promise<void> {
    return writeState(this.#takenPath, { format: 1, scripts: [...this.#taken].slice(-REMEMBERED_SCRIPTS) });
  }

  /** A file that a synchroniser brings back has its old time, and one that is copied in again has a new one. */
  async #stampOf(file: string, bytes: Buffer): Promise<string> {
    const { canStat } = this.context.share.filesystem;
    const time = canStat ? (await this.#inDrop((drop) => drop.at(file, (path) => lstat(path)))).mtimeMs : 0;
    return createHash('sha256')
      .update(`${file.toLowerCase()}/${Math.floor(time / 1000)}/`)
      .update(bytes)
      .digest('hex');
  }

  /** Goes on with a script that an earlier version had claimed in the folder itself. */
  async #takeOver(claimed: Claimed): Promise<void> {
    if (!this.context.knowsJob(claimed.job)) return;
    const script = `${claimed.base}.script`;
    await this.results.writeFile(
      script,
      await this.#inDrop((drop) => drop.readFile(script, LARGEST_SCRIPT + 1)),
      MODES.file,
    );
    await this.results.writeFile(markerOf(claimed), '', MODES.file);
    await this.remove(markerOf(claimed));
  }

  /** Copies the results that have changed, and forgets those that are complete. Gives the names of the rest. */
  async #upload(): Promise<string[]> {
    const files = await this.results.list();
    const running = files.flatMap((file) => parseMarker(file)?.base ?? []);
    const pending: string[] = [];
    for (const base of files.flatMap((file) => /^([^.][^]*)\.script$/.exec(file)?.[1] ?? [])) {
      const isComplete = files.includes(`${base}.exit`) && !running.includes(base);
      const names = RESULTS.map((suffix) => `${base}.${suffix}`).filter((name) => files.includes(name));
      for (const name of names) if (isComplete || !name.endsWith('.exit')) await this.#uploadFile(name, isComplete);
      if (!isComplete) pending.push(...names);
      else for (const name of names) await this.results.remove(name).then(() => this.#uploads.delete(name));
    }
    return pending;
  }

  async #uploadFile(name: string, isFinal: boolean): Promise<void> {
    const path = join(this.results.path, name);
    const [{ size }, last, began] = [await lstat(path), this.#uploads.get(name), performance.now()];
    if (last && (last.size === size || (!isFinal && began < last.notBefore))) return;
    await this.#inDrop((drop) => drop.overwrite(name, () => createReadStream(path), MODES.file));
    const tookMs = performance.now() - began;
    this.#uploads.set(name, { size, notBefore: began + Math.max(UPLOAD_MS, 10 * tookMs) });
  }

  /** The folder is opened for each call, since a refresh may replace it. */
  async #inDrop<T>(use: (drop: Folder) => Promise<T>): Promise<T> {
    const drop = await freshChild(this.context.share, DROP);
    return use(drop).finally(() => drop.close());
  }
}
