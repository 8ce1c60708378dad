import { join } from 'node:path';
import { errorMessage } from '../../protocol/errors.js';
import { printable } from '../../protocol/printable.js';
import { TokenBucket } from '../access/token-bucket.js';
import type { EventLog } from '../event-log.js';
import { RotatingFile } from '../rotating-file.js';

export const AUDIT_ROTATION = { fileBytes: 16 * 2 ** 20, keptFiles: 9 };
const LONGEST_TEXT = 4096;
/** Refusals cost nothing to cause, so without a bound they could push everything else out of the log. */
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
  | 'authorize'
  | 'revoke';

/** Never input, output, or the value of a variable. */
export type AuditFields = { who: string } & Record<string, string | number | null | undefined>;
export type Audit = (event: AuditEvent, fields: AuditFields) => void;

export function auditPath(state: string): string {
  return join(state, 'audit.jsonl');
}

/** Who did what and when, in JSON Lines on the server's own disk. */
export class AuditLog {
  readonly #file: RotatingFile;
  /** For each name; all strangers are one. */
  readonly #refusals = new Map<string, { bucket: TokenBucket; unlogged: number }>();

  constructor(
    state: string,
    private readonly log: EventLog,
  ) {
    this.#file = new RotatingFile(auditPath(state), AUDIT_ROTATION, (error) =>
      log('trouble', `the audit log has lost lines: ${errorMessage(error)}`),
    );
  }

  readonly record: Audit = (event, fields) => {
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
    // What `printable` makes of a character is also its escape in JSON.
    this.#file.writeLine(
      printable(JSON.stringify({ format: 1, time: new Date().toISOString(), event, ...fields }, cut)),
    );
  }
}
