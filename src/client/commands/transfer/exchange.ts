import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { gunzipSync, gzipSync } from 'node:zlib';
import { deferred, ignore, type Deferred } from '../../../common/async.js';
import { FakeCmdError, errorCode } from '../../../common/errors.js';
import { decodeBytes, encodeBytes } from '../../../common/raw-bytes.js';
import type { Ending } from '../../../protocol/messages/ending.js';
import { functionOf, transferArgv, type Direction } from '../../../protocol/messages/transfer-script.js';
import { STEP_STATUS, type TransferStep } from '../../../protocol/messages/transfer-steps.js';
import type { Connection } from '../../connection/connection.js';
import type { RemoteJob } from '../../connection/remote-job.js';
import { AnswerReader, badAnswer, inChunks } from './framing.js';
import { takenOver } from './transfer.js';

/** The most that is collected of a step's output, which is a list of files or of their checksums. */
const MAX_OUTPUT_BYTES = 400 * 2 ** 20;
/** Less input than this is not worth a process on the server. */
const PACKED_FROM_BYTES = 8192;
const ANSWER_LIKELY_MS = 500;
const MAX_STDERR_LENGTH = 4096;

interface StepOptions {
  /** Words without blanks. The script gives a step of `put` the destination folder before them. */
  args?: string[];
  /** An array is taken for lists of names, which are worth compressing. */
  input?: Buffer[] | AsyncIterable<Buffer>;
  /** If it succeeds, no step follows. The command then ends without being told. */
  isLast?: boolean;
  /** Another step follows at once, and this one is sent with it: on a far share each write takes two round trips. */
  joinsNext?: boolean;
  /** Takes the output, which is otherwise collected. */
  onOutput?(data: Buffer): Promise<void> | void;
  /** Whether a status other than 0 is left to the caller to make sense of. */
  mayFail?: boolean;
}

export interface StepResult {
  status: number;
  output: string;
  stderr: string;
}

interface Request extends Pick<StepOptions, 'joinsNext'> {
  chunks: AsyncIterable<Buffer>;
}

interface Pending extends Pick<StepOptions, 'onOutput'> {
  output: Buffer[];
  size: number;
  answer: Deferred<StepResult>;
  answered: boolean;
}

export interface Opening {
  direction: Direction;
  /** The destination of `put`, or the sources of `get`. */
  operands: string[];
  /** How far down `get` lists them. */
  depth?: number;
  profile: string | undefined;
}

export function stepFailure({ status, stderr }: StepResult): FakeCmdError {
  if (status === STEP_STATUS.takenOver) return takenOver();
  return new FakeCmdError('failed', `on the server: ${stderr || `status ${status}`}`);
}

function checked(result: StepResult): StepResult {
  if (result.status !== 0) throw stepFailure(result);
  return result;
}

function whyEnded({ reason, message, signal, status }: Ending, stderr: string): FakeCmdError {
  if (reason === 'not-started') return new FakeCmdError('refused', message ?? 'refused');
  const cause = stderr.trim() || `the transfer ended with status ${status}`;
  return new FakeCmdError(
    'failed',
    `${reason === 'exited' ? `on the server: ${cause}` : (message ?? `killed by ${signal}`)}\n` +
      'The same command again goes on from where this one stopped.',
  );
}

/** A transfer's steps, in one ordinary command: so a transfer can't reach files that the sandbox hides. */
export class Exchange {
  /** The answer for each operand. */
  readonly opened: Promise<StepResult[]>;
  readonly #job: RemoteJob;
  readonly #pending: Pending[] = [];
  readonly #requests = new Readable({ objectMode: true, read: ignore });
  readonly #over: Promise<void>;
  #hasGzip = false;
  #failure: { error: unknown } | undefined;

  constructor(
    readonly connection: Connection,
    { direction, operands, depth = 0, profile }: Opening,
    readonly signal: AbortSignal,
  ) {
    const fence = randomBytes(8).toString('hex');
    const command = { kind: 'argv' as const, argv: transferArgv(direction, fence, depth, operands) };
    this.#job = connection.start({ command, input: true, profile }, { lifetime: 'pipe', toTerminal: false });
    this.opened = Promise.all(operands.map(() => this.#expect({}).answer.promise.then(checked)));
    this.opened.catch(ignore);
    const abort = (): void => this.#fail(signal.reason);
    signal.addEventListener('abort', abort);
    // A read error hangs up. At an end-of-file, the step would take the partial data for all of it.
    const input = Readable.from(this.#input(), { objectMode: false });
    input.on('error', (error) => this.#fail(error)).pipe(this.#job.stdin);
    this.#over = this.#read(fence + fence)
      .catch((error: unknown) => this.#fail(error))
      .finally(() => {
        signal.removeEventListener('abort', abort);
        this.#requests.push(null);
        input.destroy();
      });
  }

  /** Steps are answered in order, and one may be asked for before the last is answered. */
  async run(step: TransferStep, options: StepOptions): Promise<StepResult> {
    const { args = [], input = [], onOutput, mayFail, isLast, joinsNext } = options;
    if (this.#failure) throw this.#failure.error;
    const pending = this.#expect({ onOutput });
    const lists = this.#hasGzip && Array.isArray(input) ? Buffer.concat(input) : undefined;
    const packed = lists && lists.length > PACKED_FROM_BYTES ? [gzipSync(lists, { level: 1 })] : undefined;
    const line = [functionOf(step), packed ? 'gzip' : 'plain', isLast ? 'last' : 'more', ...args].join(' ');
    // A step that has failed needs no more of its input.
    this.#requests.push({ chunks: inChunks(line, packed ?? input, () => pending.answered), joinsNext });
    const result = await pending.answer.promise;
    return mayFail ? result : checked(result);
  }

  /** Lets the command end by itself, so that lists show it as having succeeded. One that is at work is hung up. */
  async close(): Promise<void> {
    if (this.#pending.length > 0) this.#fail(new FakeCmdError('failed', 'the transfer was given up'));
    else if (!this.#failure) this.#requests.push(null);
    await this.#over;
  }

  #expect({ onOutput }: StepOptions): Pending {
    const pending = { onOutput, output: [], size: 0, answer: deferred<StepResult>(), answered: false };
    this.#pending.push(pending);
    return pending;
  }

  async *#input(): AsyncGenerator<Buffer> {
    const held: Buffer[] = [];
    for await (const { chunks, joinsNext } of this.#requests as AsyncIterable<Request>) {
      for await (const chunk of chunks) {
        if (joinsNext) held.push(chunk);
        else yield held.length > 0 ? Buffer.concat([...held.splice(0), chunk]) : chunk;
      }
      this.#job.expectOutput(ANSWER_LIKELY_MS);
    }
  }

  async #read(fence: string): Promise<void> {
    const reader = new AnswerReader(fence);
    let stderr = '';
    const ending = await this.#job.read(async (stream, data) => {
      if (stream === 'stderr') return void (stderr = (stderr + data.toString()).slice(0, MAX_STDERR_LENGTH));
      for (const piece of reader.take(data)) {
        const [pending] = this.#pending;
        if (!pending) throw new FakeCmdError('failed', 'the server sent what was not asked for');
        if (Buffer.isBuffer(piece)) await collect(pending, piece);
        else {
          const bytes = Buffer.concat(pending.output);
          this.#hasGzip ||= isGzip(bytes);
          const output = decodeBytes(isGzip(bytes) ? unpacked(bytes) : bytes);
          this.#pending.shift();
          pending.answered = true;
          pending.answer.resolve({ ...piece, output });
        }
      }
    });
    if (ending) this.#reject(whyEnded(ending, stderr));
  }

  #fail(error: unknown): void {
    if (this.#failure) return;
    this.#reject(error);
    this.#job.hangUp();
  }

  #reject(error: unknown): void {
    this.#failure ??= { error };
    for (const pending of this.#pending.splice(0)) {
      pending.answered = true;
      pending.answer.reject(this.#failure.error);
    }
  }
}

const tooMany = (): FakeCmdError =>
  new FakeCmdError('failed', 'there are too many files for one transfer\nCopy their folders one by one.');

function collect(pending: Pending, data: Buffer): Promise<void> | void {
  if (pending.onOutput) return pending.onOutput(data);
  if ((pending.size += data.length) > MAX_OUTPUT_BYTES) throw tooMany();
  pending.output.push(data);
}

/** No step's own output begins as gzip's does. */
const isGzip = (output: Buffer): boolean => output[0] === 0x1f && output[1] === 0x8b;

function unpacked(output: Buffer): Buffer {
  try {
    return gunzipSync(output, { maxOutputLength: MAX_OUTPUT_BYTES });
  } catch (error) {
    throw errorCode(error) === 'ERR_BUFFER_TOO_LARGE' ? tooMany() : badAnswer();
  }
}

/** As `xargs -0` reads it. */
export function nameList(names: string[]): Buffer {
  return encodeBytes(names.map((name) => `${name}\0`).join(''));
}
