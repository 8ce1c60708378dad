import { ignore } from '../../protocol/deadline.js';
import { OutputFailed } from './failures.js';
import { type Control, type Front, ownMessage, type Release, type Stream } from './front.js';

const STREAMS = ['stdout', 'stderr'] as const;

/** The front for pipes and scripts. It writes no escape codes, and leaves the terminal and Ctrl-Z to the local shell. */
export class PlainFront implements Front {
  private said: Promise<void> = Promise.resolve();
  private status: string | undefined;

  constructor() {
    // Each write hears of its own failure.
    for (const stream of STREAMS) process[stream].on('error', ignore);
  }

  write(stream: Stream, data: Buffer | string): Promise<void> {
    return new Promise((resolve, reject) => {
      process[stream].write(data, (cause) => {
        if (cause) reject(new OutputFailed(`cannot write to ${stream}`, { cause }));
        else resolve();
      });
    });
  }

  say(message: string): void {
    this.said = this.write('stderr', ownMessage(message)).catch(ignore);
  }

  showStatus(status: string | undefined): void {
    if (status !== undefined && status !== this.status) this.say(status);
    this.status = status;
  }

  watch(onControl: (control: Control) => void): Release {
    const interrupt = (): void => onControl('interrupt');
    process.on('SIGINT', interrupt);
    return () => process.off('SIGINT', interrupt);
  }

  /** Resolves once every message is out. */
  async close(): Promise<void> {
    await this.said;
    for (const stream of STREAMS) process[stream].off('error', ignore);
  }
}
