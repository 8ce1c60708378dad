import { withTimeout } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { rawVariables } from '../../common/exact-system.js';
import { formatDuration } from '../../common/units.js';
import type { Findings, Link, NamedOptions, Outcome, QueuedJob, ToServer } from './messages.js';

/** For each step. A start may wait a minute for the caches of a share. */
const STEP_TIMEOUT_MS = 120_000;
const USAGE_STATUS = 2;

/** The server's own complaint, or else the error among what Node prints at a crash. */
function causeIn(stderr: string, status: number): string {
  const cause = /^fake-cmd-server: ([^]*)/m.exec(stderr)?.[1] ?? /^\w*Error[: ].*/m.exec(stderr)?.[0] ?? stderr;
  return cause.trim() || `it ended with status ${status}`;
}

/** The running server's side of the process that is to replace it. */
export class Successor {
  #gone = false;

  constructor(private readonly link: Link) {}

  /** Starts the installed version, which tries the options while this server goes on. Throws its objection. */
  async check(dir: string, options: NamedOptions, queued: QueuedJob[]): Promise<Findings> {
    this.link.send({ type: 'launch', dir });
    await this.#expect('listening').catch((error: FakeCmdError) => {
      throw new FakeCmdError(
        'failed',
        `the installed fake-cmd-server can't take over: ${error.message.split('\n')[0]}\nIt is damaged, or older than 0.3.0. Install it again: ${process.argv[1]}`,
      );
    });
    this.link.send({ type: 'relay', message: { type: 'check', dir, options, variables: rawVariables(), queued } });
    return (await this.#expect('checked')).findings;
  }

  /** Call once the folder is free. Resolves when the successor serves, or rejects when it has gone. */
  async takeOver(outcomes: Outcome[]): Promise<void> {
    this.link.send({ type: 'relay', message: { type: 'start', outcomes } });
    await this.#expect('replaced');
  }

  async cancel(): Promise<void> {
    if (this.#gone) return;
    this.link.send({ type: 'cancel' });
    while ((await this.link.receive()).type !== 'ended');
    this.#gone = true;
  }

  async #expect<Type extends ToServer['type']>(type: Type): Promise<Extract<ToServer, { type: Type }>> {
    const coming = this.link.receive();
    const isLate = !(await withTimeout(STEP_TIMEOUT_MS, coming));
    if (isLate) this.link.send({ type: 'cancel' });
    const message = await coming;
    if (message.type === type) return message as Extract<ToServer, { type: Type }>;
    this.#gone = message.type === 'ended';
    await this.cancel();
    if (isLate || message.type !== 'ended')
      throw new FakeCmdError('failed', `it was not ready after ${formatDuration(STEP_TIMEOUT_MS / 1000)}`);
    throw new FakeCmdError(
      message.status === USAGE_STATUS ? 'usage' : 'failed',
      causeIn(message.stderr, message.status),
    );
  }
}
