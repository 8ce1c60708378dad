import { once } from 'node:events';
import type { FSWatcher } from 'chokidar';
import { sleep } from '../../../../common/async.js';
import { background } from '../../../../common/background.js';
import { errorMessage } from '../../../../common/errors.js';
import { printable } from '../../../../common/printable.js';
import { GIVE_UP_MS } from '../../../../protocol/session/timing.js';
import type { Connection } from '../../../connection/connection.js';
import type { BackgroundCopy } from '../../../foreground/shell.js';
import { attempt } from '../attempt.js';
import { FINE_TICK_MS, RESUMABLE_BYTES, placedAs, type Entry } from '../entries.js';
import { atDestination, type Excludes } from '../excludes.js';
import type { LocalSource } from '../local-files.js';
import { Progress } from '../progress.js';
import { CHANGED, locate, noFolder, putEntries, type Placed } from '../put.js';
import { bytesOf, type Outcome, type Transfer, type TransferOptions } from '../transfer.js';
import { walkSources } from '../walk.js';
import { findChanged, noteSent, type Changed, type Sent } from './changed.js';
import { watchSources } from './events.js';

/** An editor's save is a few calls in a row. */
const SETTLE_MS = 10;
/** Events miss what another host writes, and are lost in a flood. So the sources are also listed this often, */
const RESCAN_MS = 2000;
/** unless that would take more than this part of the time. */
const RESCAN_SHARE = 1 / 50;
/** A file that vanishes or changes while it is sent fails a pass, as is usual in a `git checkout`. */
const QUIET_TRIES = 4;
const RETRY_MS = 50;
const MAX_RETRY_MS = 30_000;

export interface Watched {
  /** The sources under their own names. */
  local: LocalSource[];
  /** Where the first copy put them, and what it found. */
  placed: Placed;
  options: TransferOptions;
  profile: string | undefined;
}

interface Listener {
  say(text: string): void;
  updated(outcome: Outcome): void;
}

/** Keeps a copy on the server up to date. Events only start a pass, which lists the sources and sends what has changed. */
export class Watch implements BackgroundCopy {
  readonly #watchers: FSWatcher[];
  readonly #closing = new AbortController();
  /** What was left out, and has been said. */
  readonly #said = new Set<string>();
  #sent: Sent;
  #running: Promise<void> | undefined;
  #next: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #dueAt = Infinity;
  #scanMs = 0;
  #isSending = false;
  #failure: { message: string; count: number } | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly watched: Watched,
    private readonly listener: Listener,
  ) {
    const { placed, options } = watched;
    this.#sent = noteSent(new Map(), placed.found, placed.listedAt, placed.listedAt + FINE_TICK_MS);
    const sources = placed.sources.map(({ path, name }) => ({
      path,
      isFolder: this.#sent.get(name)?.entry.kind === 'folder',
    }));
    const wake = (): void => this.#passIn(SETTLE_MS);
    this.#watchers = watchSources(sources, options.excludes, wake, (error) =>
      this.#sayOnce(
        'events',
        `${errorMessage(error)}\nSome saves will take a few seconds to be noticed. A line still sees them all.`,
      ),
    );
    wake();
  }

  describe(): ReturnType<BackgroundCopy['describe']> {
    const { folder, sources } = this.watched.placed;
    const [only, other] = sources;
    return {
      local: sources.map(({ path }) => path),
      remote: only && !other && only.name !== '.' ? `${folder}/${only.name}` : folder,
      state: this.#failure ? 'failing' : this.#isSending ? 'sending' : 'watching',
      message: this.#failure?.message ?? null,
    };
  }

  async flush(): Promise<boolean> {
    for (let tries = 1; ; tries++) {
      await this.#pass();
      if (!this.#failure || this.#closing.signal.aborted) return !this.#failure;
      if (tries === QUIET_TRIES) break;
      await sleep(RETRY_MS * tries, this.#closing.signal);
    }
    this.#complain(this.#failure.message);
    return false;
  }

  async close(): Promise<void> {
    this.#closing.abort();
    clearTimeout(this.#timer);
    await Promise.all(this.#watchers.map((watcher) => watcher.close()));
  }

  #passIn(ms: number): void {
    if (this.#closing.signal.aborted || performance.now() + ms >= this.#dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = performance.now() + ms;
    this.#timer = setTimeout(() => {
      this.#dueAt = Infinity;
      background(this.#pass());
    }, ms);
  }

  /** A pass that begins after this call. Passes don't overlap, and callers share the next one. */
  #pass(): Promise<void> {
    if (this.#running) return (this.#next ??= this.#running.then(() => ((this.#next = undefined), this.#pass())));
    return (this.#running = this.#update()
      .then(
        () => this.#succeeded(),
        (error: unknown) => this.#failed(errorMessage(error)),
      )
      .finally(() => (this.#running = undefined)));
  }

  #succeeded(): void {
    if (this.#said.delete('failure')) this.listener.say(`${printable(this.describe().remote)} is up to date again`);
    this.#failure = undefined;
    this.#passIn(Math.max(RESCAN_MS, this.#scanMs / RESCAN_SHARE));
  }

  #failed(message: string): void {
    if (this.#closing.signal.aborted) return;
    const count = (this.#failure?.count ?? 0) + 1;
    this.#failure = { message, count };
    if (count > QUIET_TRIES && !this.#said.has('failure')) this.#complain(message);
    this.#passIn(Math.min(MAX_RETRY_MS, RETRY_MS * 2 ** count));
  }

  #complain(message: string): void {
    this.#said.add('failure');
    this.listener.say(
      `${printable(this.describe().remote)} is NOT up to date: ${message.split('\n')[0]}\nThe watch keeps trying.`,
    );
  }

  #sayOnce(key: string, text: string): void {
    if (!this.#said.has(key)) this.listener.say(text);
    this.#said.add(key);
  }

  async #update(): Promise<void> {
    const { local, placed, options } = this.watched;
    const { signal } = this.#closing;
    const began = performance.now();
    const missing: string[] = [];
    const onMissing = local.length > 1 ? (path: string): unknown => missing.push(path) : undefined;
    const trees = await walkSources(local, options.excludes, signal, onMissing);
    for (const path of missing) this.#sayOnce(path, `${printable(path)} has gone; its copy stays as it is`);
    const listedAt = Date.now();
    this.#scanMs = performance.now() - began;
    const found = placed.sources.flatMap(({ name }, index) => placedAs(name, trees[index] ?? []));
    const changed = findChanged(this.#sent, found);
    if (!changed) return;
    if (missing.some((path) => this.#hadSource(path))) changed.gone.clear();
    // A pass that fails may have delivered some of this, which a later one must then compare, or remove.
    for (const entry of changed.entries)
      if (!this.#sent.has(entry.path))
        this.#sent.set(entry.path, { entry: { ...entry, stamp: '', mode: -1 }, seenAt: listedAt, isSure: false });
    this.#isSending = true;
    const readAt = await this.#send(changed, listedAt).finally(() => (this.#isSending = false));
    this.#sent = noteSent(this.#sent, found, listedAt, readAt);
  }

  #hadSource(path: string): boolean {
    return [...this.#sent.values()].some(({ entry }) => entry.source === path);
  }

  /** Resolves with the time from which the files were read. */
  async #send({ entries, gone, areSure }: Changed, listedAt: number): Promise<number> {
    const { connection, watched } = this;
    const { placed, profile } = watched;
    while (connection.state.startsWith('waiting')) await once(connection, 'state', { signal: this.#closing.signal });
    // Comparing takes round trips, and saves nothing on a few small files that were just written.
    const options = {
      ...watched.options,
      update: !areSure || bytesOf(entries) >= RESUMABLE_BYTES,
      delete: watched.options.delete && gone.size > 0,
    };
    let unsteady: Entry | undefined;
    const leaveOut: Transfer['leaveOut'] = (entry, why) => {
      if (why === CHANGED) unsteady = entry;
      else this.#sayOnce(`${entry.path}\0${why}`, `left out ${printable(entry.path)}: ${why}`);
    };
    const opening = { direction: 'put' as const, operands: [placed.folder], profile };
    const readAt = await this.#untilLongOutage((signal) =>
      attempt({ connection, opening, options, leaveOut, signal, progress: new Progress() }, async (transfer) => {
        const [{ how }] = await Promise.all([locate(transfer), sleep(FINE_TICK_MS + 2)]);
        if (how !== 'into') throw noFolder(placed.folder);
        const now = Math.max(listedAt, Date.now());
        this.listener.updated(await putEntries(transfer, placed, entries, this.#keepsAllBut(gone)));
        return now;
      }),
    );
    if (unsteady) throw new Error(`${printable(unsteady.path)} keeps changing while it is copied`);
    return readAt;
  }

  /** Only what was removed here is removed there. So a program's results stay, and with them their folders. */
  #keepsAllBut(gone: Set<string>): Excludes {
    const { options, placed } = this.watched;
    const isExcluded = atDestination(
      options.excludes,
      placed.sources.map(({ name }) => name),
    );
    return (path, isFolder) => !gone.has(path) || isExcluded(path, isFolder);
  }

  /** A connection gives up if a pipe has waited too long for the server. A watch must not be the cause, so it hangs up first. */
  async #untilLongOutage<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { connection } = this;
    const stopping = new AbortController();
    const stop = (): void => stopping.abort(new Error('the server does not answer'));
    let timer: NodeJS.Timeout | undefined;
    const onState = (): void => {
      clearTimeout(timer);
      if (connection.state.startsWith('waiting')) timer = setTimeout(stop, GIVE_UP_MS / 2);
    };
    connection.on('state', onState);
    this.#closing.signal.addEventListener('abort', stop);
    try {
      this.#closing.signal.throwIfAborted();
      return await work(stopping.signal);
    } finally {
      clearTimeout(timer);
      connection.off('state', onState);
      this.#closing.signal.removeEventListener('abort', stop);
    }
  }
}
