import { join } from 'node:path';
import { printable } from '../../common/printable.js';
import { auditedCommand } from './audited-command.js';
import { OWNER } from './rights.js';
import { TokenBucket } from './token-bucket.js';
import { diskFailure } from '../state/disk-failure.js';
import type { EventLog } from '../state/event-log.js';
import { RotatingFile } from '../state/rotating-file.js';

export const AUDIT_ROTATION = { fileBytes: 16 * 2 ** 20, keptFiles: 9 };
const LONGEST_TEXT = 4096;
/** Refusals cost nothing to cause, so without a rate limit they could rotate everything else out of the log. */
const REFUSAL_BURST = 200;
const REFUSALS_PER_SECOND = 0.2;

export type AuditEvent =
  | 'connection'
  | 'refusal'
  | 'command'
  | 'read'
  | 'forward'
  | 'signal'
  | 'exit'
  | 'removal'
  | 'shutdown'
  | 'restart'
  | 'server-log'
  | 'authorize'
  | 'revoke'
  | 'gap';

/** Never pass input, output, or a command's variables: they can hold secrets. `command` loses the values of `export`. */
export type AuditFields = { who: string } & Record<string, string | number | null | undefined>;
export type Audit = (event: AuditEvent, fields: AuditFields) => void;

export function auditPath(state: string): string {
  return join(state, 'audit.jsonl');
}

/** Who did what and when, in JSON Lines on the server's own disk. */
export class AuditLog {
  readonly #file: RotatingFile;
  /** By key name. All unauthorized clients share one name, so they can't make this grow. */
  readonly #refusals = new Map<string, { bucket: TokenBucket; unlogged: number }>();

  constructor(
    state: string,
    private readonly log: EventLog,
  ) {
    this.#file = new RotatingFile(auditPath(state), AUDIT_ROTATION, {
      failed: (error) =>
        log('trouble', `the audit log is held in memory, since ${diskFailure(error).message.split('\n')[0]}`),
      lost: (lines) => this.#write('gap', { who: OWNER.name, lines }),
    });
  }

  readonly record: Audit = (event, fields) => {
    const { command } = fields;
    if (typeof command === 'string') fields = { ...fields, command: auditedCommand(command) };
    if (event !== 'refusal') return this.#write(event, fields);
    const refusals = this.#refusals.get(fields.who) ?? {
      bucket: new TokenBucket(REFUSAL_BURST, REFUSALS_PER_SECOND),
      unlogged: 0,
    };
    this.#refusals.set(fields.who, refusals);
    if (!refusals.bucket.take()) return void refusals.unlogged++;
    this.log('refused', `${fields.who}, session ${fields['session']}: ${fields['message']}`);
    this.#write(event, { ...fields, unloggedBefore: refusals.unlogged || undefined });
    refusals.unlogged = 0;
  };

  close(): Promise<void> {
    for (const [who, { unlogged }] of this.#refusals)
      if (unlogged > 0) this.#write('refusal', { who, unloggedBefore: unlogged });
    return this.#file.close();
  }

  #write(event: AuditEvent, fields: AuditFields): void {
    const cut = (_key: string, value: unknown): unknown =>
      typeof value === 'string' && value.length > LONGEST_TEXT ? `${value.slice(0, LONGEST_TEXT)}...` : value;
    // `printable` keeps control characters from reaching a reader's terminal. Its escapes are valid JSON.
    this.#file.writeLine(
      printable(JSON.stringify({ format: 1, time: new Date().toISOString(), event, ...fields }, cut)),
    );
  }
}
