import type { Readable } from 'node:stream';
import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import type { Connection } from '../connection/connection.js';

/** Of a list of files, or of their sums. */
const MOST_OUTPUT = 256 * 2 ** 20;
const MOST_COMPLAINT = 4096;

export interface Step {
  /** POSIX shell text. It begins with `: WORD`, which is what lists and logs show first. */
  script: string;
  args?: string[];
  input?: Readable;
  /** Takes the output, which is otherwise collected. */
  onOutput?(data: Buffer): Promise<void> | void;
  /** Whether a status other than 0 is left to the caller to make sense of. */
  mayFail?: boolean;
}

export interface StepResult {
  status: number;
  output: string;
  complaint: string;
}

/** Runs a transfer's steps as ordinary commands, so that they see what a command would, and no more. */
export class FarSide {
  constructor(
    private readonly connection: Connection,
    private readonly profile: string | undefined,
    readonly signal: AbortSignal,
  ) {}

  async run({ script, args = [], input, onOutput, mayFail }: Step): Promise<StepResult> {
    this.signal.throwIfAborted();
    const spec = {
      command: { kind: 'argv' as const, argv: ['sh', '-c', script, 'sh', ...args] },
      input: input !== undefined,
      profile: this.profile,
    };
    const job = this.connection.start(spec, { lifetime: 'pipe', toTerminal: false });
    let inputFailure: unknown;
    const hangUp = (): void => job.hangUp();
    this.signal.addEventListener('abort', hangUp);
    // Not an end of input, which the far side would take for the end of the data.
    input?.on('error', (error) => ((inputFailure = error), hangUp())).pipe(job.stdin);
    const pieces: Buffer[] = [];
    let [size, complaint] = [0, ''];
    const reading = job.read((stream, data) => {
      if (stream === 'stderr') return void (complaint = (complaint + data.toString()).slice(0, MOST_COMPLAINT));
      if (onOutput) return onOutput(data);
      if ((size += data.length) > MOST_OUTPUT)
        throw new FakeCmdError('failed', 'there are too many files for one transfer\nCopy their folders one by one.');
      return void pieces.push(data);
    });
    const ending = await reading.finally(() => {
      this.signal.removeEventListener('abort', hangUp);
      input?.removeAllListeners('error').on('error', ignore).destroy();
    });
    if (!ending) throw inputFailure ?? this.signal.reason;
    if (ending.reason === 'not-started') throw new FakeCmdError('refused', ending.message ?? 'refused');
    if (ending.reason !== 'exited')
      throw new FakeCmdError(
        'failed',
        `${ending.message ?? `killed by ${ending.signal}`}\nThe same command again goes on from where this one stopped.`,
      );
    if (ending.status !== 0 && !mayFail)
      throw new FakeCmdError('failed', `on the server: ${complaint.trim() || `status ${ending.status}`}`);
    return { status: ending.status, output: Buffer.concat(pieces).toString(), complaint: complaint.trim() };
  }
}

/** Shell text that makes `$p` absolute, with `~` as the home. */
export const ABSOLUTE = `case $p in '~' | '~/'*) p=$HOME\${p#?} ;; /*) ;; *) p=$PWD/$p ;; esac`;
