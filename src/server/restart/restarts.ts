import { deferred, ignore } from '../../common/async.js';
import { FakeCmdError, errorMessage, shorten } from '../../common/errors.js';
import type { OptionChange } from '../../protocol/messages/server-requests.js';
import type { Findings, Link, NamedOptions, Outcome, QueuedJob } from './messages.js';
import { changed } from './options.js';
import { Successor } from './successor.js';

/** A client that was away for more restarts than this is not told how its own went. */
const KEPT_OUTCOMES = 32;

export interface Proposal {
  changes: OptionChange[];
  /** Where relative paths start. */
  cwd: string;
  queued: QueuedJob[];
  /** Gives warnings about what the successor has found, or throws to refuse the restart. */
  review(findings: Findings): string[];
}

/** The restarts of one server process. It outlasts a restart that is rolled back. */
export class Restarts {
  #turn: Promise<unknown> = Promise.resolve();
  #accepted: { outcome: Outcome; successor: Successor } | undefined;
  #serving = deferred();

  /** `dir` is a real path, so that a changed link can't move the server away from its clients and its state. */
  constructor(
    private readonly link: Link,
    readonly dir: string,
    private readonly options: NamedOptions,
    private outcomes: Outcome[],
  ) {}

  get isUnderWay(): boolean {
    return this.#accepted !== undefined;
  }

  /** Call when the server has started. Gives the outcome of the restart that started it, if one did. */
  nowServing(): Outcome | undefined {
    this.#serving.resolve();
    return this.outcomes.at(-1);
  }

  /** Waits for the start to end, since a server answers requests while its start may still fail. */
  async outcomeOf(restart: string): Promise<Outcome | undefined> {
    await this.#serving.promise;
    return this.outcomes.find((outcome) => outcome.restart === restart);
  }

  /** Gives the warnings, and changes nothing. */
  check(proposal: Proposal): Promise<string[]> {
    return this.#inTurn(async () => {
      const { successor, warnings } = await this.#prepare(proposal);
      await successor.cancel();
      return warnings;
    });
  }

  /** Resolves with true if the server is now to stop and call `handOver`, or with false for a repeated request. */
  accept(restart: string, who: string, proposal: Proposal): Promise<boolean> {
    return this.#inTurn(async () => {
      if (this.#accepted?.outcome.restart === restart) return false;
      const { successor, warnings } = await this.#prepare(proposal);
      this.#accepted = { successor, outcome: { restart, who, failure: null, warnings } };
      return true;
    });
  }

  /** Call once the server has freed the folder. Resolves with why the successor has failed, if it has. */
  async handOver(): Promise<string | undefined> {
    if (!this.#accepted) throw new Error('no restart has been accepted');
    const { outcome, successor } = this.#accepted;
    const earlier = this.outcomes.slice(1 - KEPT_OUTCOMES);
    try {
      await successor.takeOver([...earlier, outcome]);
      return undefined;
    } catch (error) {
      const failure = shorten(errorMessage(error));
      this.outcomes = [...earlier, { ...outcome, failure, warnings: [] }];
      this.#serving = deferred();
      this.#accepted = undefined;
      return failure;
    }
  }

  /** The supervisor has room for one successor. */
  #inTurn<Value>(work: () => Promise<Value>): Promise<Value> {
    const result = this.#turn.then(() => this.#serving.promise).then(work);
    this.#turn = result.catch(ignore);
    return result;
  }

  async #prepare({ changes, cwd, queued, review }: Proposal): Promise<{ successor: Successor; warnings: string[] }> {
    if (this.#accepted) {
      throw new FakeCmdError(
        'refused',
        `another restart, by ${this.#accepted.outcome.who}, is under way, so this one was not made\nTry again when the server is back.`,
      );
    }
    const successor = new Successor(this.link);
    try {
      return {
        successor,
        warnings: review(await successor.check(this.dir, changed(this.options, changes, cwd), queued)),
      };
    } catch (error) {
      await successor.cancel();
      const kind = error instanceof FakeCmdError ? error.kind : 'failed';
      throw new FakeCmdError(kind, `${errorMessage(error)}\nThe server was not restarted, and goes on as before.`);
    }
  }
}
