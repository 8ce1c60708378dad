// The keys of a plain line that has the prompt's terminal. The server climbs the Ctrl-C ladder, since only it can see
// whether a program reads keys itself, and it hands back the keys that nobody read.
import { Writable } from 'node:stream';
import { deferred, ignore, withTimeout } from '../../common/async.js';
import { background } from '../../common/background.js';
import type { Ending } from '../../protocol/messages/ending.js';
import { describePress, interruptStep } from '../../protocol/messages/ladder.js';
import type { Connection } from '../connection/connection.js';
import type { RemoteJob } from '../connection/remote-job.js';
import type { Keyboard } from '../terminal/keyboard.js';
import { CTRL_C } from '../terminal/keys.js';
import { choosePredictionMode } from '../terminal/prediction/mode.js';
import type { InputSource, InputTarget } from './input-source.js';
import { keyInput } from './key-input.js';
import type { Shell } from './shell.js';

/** After the press that stops the wait, a server that has not answered for this long is taken to be away. */
const ANSWER_TIMEOUT_MS = 1500;
/** Only so many of the latest keys can come back. */
const MOST_KEPT_BYTES = 2 ** 20;

export class PromptInput {
  /** What was in the keyboard's buffer when the line was entered: the rest of a paste, or what was typed ahead. */
  #waiting: Buffer;
  #kept: Buffer = Buffer.alloc(0);
  #sentBytes = 0;
  /** Ctrl-C presses with no other key between them, and how many the server has turned into signals. */
  #presses = 0;
  #signals = 0;

  private constructor(
    private readonly shell: Shell,
    private readonly connection: Connection,
    private readonly keyboard: Keyboard,
    private readonly keys: InputSource,
  ) {
    this.#waiting = keyboard.holdsInterrupt ? Buffer.alloc(0) : keyboard.takeBytes();
  }

  static async open(shell: Shell): Promise<PromptInput> {
    const [terminal, connection] = [await shell.takeTerminal(), await shell.connect()];
    const keys = keyInput(terminal, choosePredictionMode(shell.target.predict));
    return new PromptInput(shell, connection, terminal.keyboard, keys);
  }

  readonly source: InputSource = (target) => {
    const { job } = target;
    job.on('interrupted', (press) => {
      this.#signals = press;
      if (press === 0) return;
      this.#dropWaiting();
      this.shell.io.say(describePress(press, false, false));
    });
    const input = new Writable({
      write: (keys: Buffer, _encoding, done) => {
        this.#note(keys, target);
        target.input.write(keys);
        done();
      },
    });
    // Until the line runs, Ctrl-C is the client's, and cancels it.
    const onControl: InputTarget['onControl'] = (control) => {
      if (control === 'interrupt') this.#dropWaiting();
      if (control === 'interrupt' && interruptStep(++this.#presses, false) === 'background') target.onControl('detach');
      else target.onControl(control);
    };
    return this.keys({ ...target, input, onControl });
  };

  /** Call when the line has ended or was left. The next prompt gets the keys that waited, and then those nobody read. */
  async returnUnread(job: RemoteJob, ending: Ending | undefined): Promise<void> {
    this.shell.outputHold = undefined;
    if (this.#presses > 0) this.#dropWaiting();
    // As on any terminal, Ctrl-C drops what was typed ahead of it.
    const sinceInterrupt = this.#kept.length - 1 - this.#kept.lastIndexOf(CTRL_C);
    const unread = ending && sinceInterrupt > 0 ? await this.#askForUnread(job) : Buffer.alloc(0);
    this.keyboard.putBack(Buffer.concat([this.#waiting, unread.subarray(Math.max(0, unread.length - sinceInterrupt))]));
  }

  async #askForUnread({ id }: RemoteJob): Promise<Buffer> {
    const { keys } = (await this.shell.request('unread-keys', { job: id }).catch(() => this.#dropWaiting())) ?? {};
    if (!keys) return Buffer.alloc(0);
    const late = this.#kept.subarray(Math.max(0, this.#kept.length - (this.#sentBytes - keys.received)));
    return Buffer.concat([Buffer.from(keys.base64, 'base64'), late]);
  }

  #dropWaiting(): undefined {
    this.#waiting = Buffer.alloc(0);
    this.shell.interrupted = true;
  }

  #note(keys: Buffer, target: InputTarget): void {
    this.#sentBytes += keys.length;
    this.#kept = Buffer.concat([this.#kept, keys]).subarray(-MOST_KEPT_BYTES);
    const lastOther = keys.findLastIndex((key) => key !== CTRL_C);
    if (lastOther >= 0) this.#presses = this.#signals = 0;
    this.#presses += keys.length - 1 - lastOther;
    if (keys.includes(CTRL_C)) this.#holdOutput(target.job);
    if (interruptStep(Math.max(this.#presses, 1), false) === 'background') background(this.#leaveIfStuck(target));
  }

  /** What the server made of a press comes by another way than the output, and is shown ahead of what the press causes. */
  #holdOutput(job: RemoteJob): void {
    const answered = deferred();
    const stop = (): void => void (job.info.ending && answered.resolve());
    job.once('interrupted', () => answered.resolve()).on('state', stop);
    this.shell.outputHold = withTimeout(ANSWER_TIMEOUT_MS, answered.promise).finally(() => job.off('state', stop));
  }

  /** The fourth press stops the wait if SIGKILL has not ended the line, or the server is silent. Else it was only a key. */
  async #leaveIfStuck({ job, onControl }: InputTarget): Promise<void> {
    const wasKilled = interruptStep(this.#signals + 1, false) === 'background';
    if (
      !wasKilled &&
      (await withTimeout(
        this.connection.patience(ANSWER_TIMEOUT_MS),
        this.connection.request('ping', {}).catch(ignore),
      ))
    )
      return;
    if (job.state === 'ended') return;
    this.#dropWaiting();
    onControl('detach');
  }
}
