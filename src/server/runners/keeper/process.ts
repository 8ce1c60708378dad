import { type ChildProcess, spawn } from 'node:child_process';
import { type Deferred, deferred, ignore } from '../../../common/async.js';
import { background } from '../../../common/background.js';
import { processStatus } from '../../sandbox/system/processes.js';
import { WORKER_PROGRAM } from '../worker/proxy.js';
import type { FromKeeper, ToKeeper } from './messages.js';
import { hasSocket, removeSocket } from './sockets.js';

/** An empty keeper stays this long, for a workflow's next step or a script's next job. */
const LINGER_MS = 3000;
/** One that is this slow to take a job may be stuck. That job and all later ones go to another. */
const ANSWER_TIMEOUT_MS = 10_000;
/** As many as the server has, so that a write which hangs leaves threads for the other jobs. */
const THREADS = '16';

export interface KeeperProcessOptions {
  sockets: string;
  firstJob: string;
  /** How many jobs it may hold at once. With 1, it gets only its first. */
  capacity: number;
  onTrouble(message: string): void;
}

/** The server's side of a keeper that it has started. */
export class KeeperProcess {
  /** Resolves once the first job's socket listens, and rejects with the reason if it never will. */
  readonly started: Promise<void>;
  readonly exited: Promise<void>;
  readonly #child: ChildProcess;
  readonly #jobs = new Set<string>();
  readonly #unanswered = new Map<string, Deferred<boolean>>();
  #retired = false;
  #linger: NodeJS.Timeout | undefined;

  constructor(private readonly options: KeeperProcessOptions) {
    const { sockets, firstJob, capacity } = options;
    const child = (this.#child = spawn(process.execPath, [WORKER_PROGRAM, sockets, firstJob], {
      detached: true,
      cwd: '/',
      env: { ...process.env, UV_THREADPOOL_SIZE: capacity > 1 ? THREADS : '4' },
      stdio: ['ignore', 'pipe', 'pipe', capacity > 1 ? 'ipc' : 'ignore'],
    }));
    this.#jobs.add(firstJob);
    this.started = untilListening(child);
    child.on('message', (message: FromKeeper) => this.#onMessage(message));
    this.exited = new Promise((resolve) => child.once('exit', resolve).on('error', resolve)).then(() => this.#onExit());
  }

  get hasRoom(): boolean {
    const { connected, pid = 0 } = this.#child;
    return !this.#retired && connected && this.#jobs.size < this.options.capacity && !processStatus(pid)?.stopped;
  }

  get isEmpty(): boolean {
    return this.#jobs.size === 0;
  }

  /** Resolves with true once the job's socket listens, or with false if the job must go to another keeper. */
  async hold(job: string): Promise<boolean> {
    const answer = deferred<boolean>();
    clearTimeout(this.#linger);
    this.#jobs.add(job);
    this.#unanswered.set(job, answer);
    this.#child.send({ type: 'hold', job } satisfies ToKeeper, ignore);
    const slow = setTimeout(() => background(this.#stopWaitingFor(job)), ANSWER_TIMEOUT_MS).unref();
    return answer.promise.finally(() => clearTimeout(slow));
  }

  /** It gets no more jobs, and exits after its last. */
  retire(): void {
    this.#retired = true;
    if (this.isEmpty) this.disconnect();
  }

  /** As `retire`, for a server that will not wait to hear of those jobs. */
  disconnect(): void {
    clearTimeout(this.#linger);
    if (this.#child.connected) this.#child.disconnect();
  }

  /** If the keeper wakes later, it finds the socket taken or gets no order on it, and lets the job go. */
  async #stopWaitingFor(job: string): Promise<void> {
    this.#retired = true;
    const listens = await hasSocket(this.options.sockets, job);
    if (!this.#unanswered.has(job)) return;
    if (!listens) this.#jobs.delete(job);
    this.#answer(job, listens);
    this.retire();
  }

  #onMessage(message: FromKeeper): void {
    switch (message.type) {
      case 'listening':
        return this.#answer(message.job, true);
      case 'released':
        this.#jobs.delete(message.job);
        this.#answer(message.job, false);
        if (this.#retired) this.retire();
        else if (this.isEmpty) this.#linger = setTimeout(() => this.retire(), LINGER_MS).unref();
        return;
      case 'retiring':
        return this.retire();
      case 'trouble':
        return this.options.onTrouble(message.message);
    }
  }

  #answer(job: string, held: boolean): void {
    this.#unanswered.get(job)?.resolve(held);
    this.#unanswered.delete(job);
  }

  #onExit(): void {
    this.#retired = true;
    clearTimeout(this.#linger);
    // One that was killed leaves its sockets. That of a job which it had yet to accept would be in the next keeper's way.
    for (const job of this.#jobs)
      background(removeSocket(this.options.sockets, job).then(() => this.#answer(job, false)));
  }
}

async function untilListening(child: ChildProcess): Promise<void> {
  let stderr = '';
  child.stderr?.on('data', (text: Buffer) => (stderr += text.toString()));
  await new Promise((resolve, reject) => {
    child.on('error', reject).stdout?.once('data', resolve);
    child.once('close', () => reject(new Error(/^\w*Error: .*/m.exec(stderr)?.[0] ?? 'it ended without a word')));
  });
  child.stdout?.destroy();
  child.stderr?.destroy();
  child.unref();
}
