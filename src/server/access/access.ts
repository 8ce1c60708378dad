import { pause } from '../../protocol/deadline.js';
import { errorMessage } from '../../protocol/errors.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import type { EventLog } from '../event-log.js';
import { BOUNDS } from './bounds.js';
import { KEY_NAME, readKeys, type AuthorizedKey } from './keys.js';
import { OWNER, type Principal } from './rights.js';
import { TokenBucket } from './token-bucket.js';

const LOOK_MS = 1000;

/** What one key is using, over all of its sessions. */
export interface Allowance {
  requests: TokenBucket;
  questions: number;
}

export interface KeysChange {
  before: AuthorizedKey[];
  after: AuthorizedKey[];
}

/** Who may come in, as the file of keys says at this moment. */
export class Access {
  readonly #allowances = new Map<string, Allowance>();
  readonly #stopping = new AbortController();

  private constructor(
    private readonly state: string,
    private keys: AuthorizedKey[] | undefined,
  ) {}

  static async load(state: string): Promise<Access> {
    return new Access(state, await readKeys(state));
  }

  get needsKeys(): boolean {
    return this.keys !== undefined;
  }

  principalOf(key: string): Principal | undefined {
    return this.keys ? this.keys.find((entry) => entry.key === key) : OWNER;
  }

  /** For a job that waited while no server ran: whether its owner's key is as it was then. */
  stillAllows({ owner, submittedAt }: Pick<JobInfo, 'owner' | 'submittedAt'>): boolean {
    if (!this.keys || !KEY_NAME.test(owner)) return true;
    return this.keys.some(({ name, authorizedAt }) => name === owner && authorizedAt <= submittedAt);
  }

  /** Only for a key that is let in, so that strangers can't make the table grow. */
  allowanceOf(key: string): Allowance {
    const allowance = this.#allowances.get(key) ?? {
      requests: new TokenBucket(BOUNDS.requestBurst, BOUNDS.requestsPerSecond),
      questions: 0,
    };
    this.#allowances.set(key, allowance);
    return allowance;
  }

  /** Reads the file every second. A file that has gone admits nobody, and one that can't be read changes nothing. */
  async watch(log: EventLog, onChange: (change: KeysChange) => Promise<void>): Promise<void> {
    const { signal } = this.#stopping;
    let lastFailure: string | undefined;
    for (await pause(LOOK_MS, signal); !signal.aborted; await pause(LOOK_MS, signal)) {
      try {
        const before = this.keys;
        const after = (await readKeys(this.state)) ?? (before && []);
        lastFailure = undefined;
        if (!after || signal.aborted || JSON.stringify(after) === JSON.stringify(before)) continue;
        this.keys = after;
        await onChange({ before: before ?? [], after });
      } catch (error) {
        if (errorMessage(error) !== lastFailure) log('trouble', errorMessage(error));
        lastFailure = errorMessage(error);
      }
    }
  }

  close(): void {
    this.#stopping.abort();
  }
}
