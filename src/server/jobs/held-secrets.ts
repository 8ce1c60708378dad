// Keeps a waiting job's secrets off the disk, and still through a restart of the server. They are encrypted into a file
// in memory, whose key is in the job's record, so that neither tells anything alone.
import { createHash, randomBytes } from 'node:crypto';
import { closeSync, constants, fstatSync, openSync, readFileSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import * as v from 'valibot';
import { type JobSpec, JobSpecSchema } from '../../protocol/messages/spec.js';
import { seal, unseal } from '../../protocol/output/sealing.js';
import { parseJson } from '../../protocol/share/server-files.js';
import type { JobRecord } from './journal.js';

type Secrets = NonNullable<JobSpec['secrets']>;

const MEMORY_FOLDER = '/dev/shm';
const TMPFS_MAGIC = 0x01021994;
const FileSchema = v.object({ format: v.literal(1), secrets: JobSpecSchema.entries.secrets });

function pathFor(key: string): string {
  return `${MEMORY_FOLDER}/fake-cmd-${createHash('sha256').update(key).digest('hex').slice(0, 32)}`;
}

function write(key: string, secrets: Secrets): void {
  if (statfsSync(MEMORY_FOLDER).type !== TMPFS_MAGIC) return;
  const data = Buffer.from(JSON.stringify({ format: 1, secrets }));
  const sealed = Buffer.concat(seal(Buffer.from(key, 'hex'), { kind: 'info', offset: 0, data }));
  writeFileSync(pathFor(key), sealed, { flag: 'wx', mode: 0o600 });
}

/** Anyone can write to the folder, so once our file has gone, its name may be another user's link or pipe. */
function read(key: string): Secrets | undefined {
  const file = openSync(pathFor(key), constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    if (fstatSync(file).uid !== process.getuid?.()) return undefined;
    const unsealed = unseal(Buffer.from(key, 'hex'), readFileSync(file));
    return unsealed && parseJson(unsealed.data, FileSchema)?.secrets;
  } finally {
    closeSync(file);
  }
}

/** Without the file a job still runs under this server, and under the next it ends with `lostMessage`. */
function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

export class HeldSecrets {
  #values: Secrets | undefined;

  constructor(private readonly record: JobRecord) {}

  /** Call before the record is first saved. */
  hold(secrets: Secrets): void {
    const key = (this.record.secretsKey = randomBytes(32).toString('hex'));
    this.#values = secrets;
    attempt(() => write(key, secrets));
  }

  get values(): Secrets | undefined {
    const key = this.record.secretsKey;
    return key === undefined ? undefined : (this.#values ??= attempt(() => read(key)));
  }

  /** Why the job can't start, if it had secrets and they have gone. */
  get lostMessage(): string | undefined {
    if (this.record.secretsKey === undefined || this.values) return undefined;
    return (
      'not started, since its secrets were only in the memory of the machine that took it, and have gone\n' +
      `Give them again: job rerun ${this.record.info.id.slice(0, 8)}`
    );
  }

  release(): void {
    const key = this.record.secretsKey;
    this.record.secretsKey = this.#values = undefined;
    if (key !== undefined) attempt(() => rmSync(pathFor(key)));
  }
}
