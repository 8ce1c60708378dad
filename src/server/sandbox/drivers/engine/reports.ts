import type { Readable } from 'node:stream';
import { type Figures, parseFigures } from './figures.js';

/** Far more than an engine or the supervisor says at once. A command can write there too, so there is a limit. */
const MAX_TEXT_LENGTH = 16_384;

/** What the supervisor has said so far on the engine's stdout, and the engine itself on its stderr. */
export class Reports {
  /** The command's id inside the container, once its shell waits. */
  pid: number | undefined;
  started = false;
  status: number | undefined;
  figures: Figures = new Map();
  /** Lines that are no report: why the set-up failed, or the supervisor's remark on a signal. */
  remarks = '';
  engineSaid = '';
  #partial = '';

  constructor(stdout: Readable, stderr: Readable, onReport: () => void) {
    stderr.setEncoding('utf8').on('data', (text: string) => {
      this.engineSaid = (this.engineSaid + text).slice(-MAX_TEXT_LENGTH);
    });
    stdout.setEncoding('utf8').on('data', (text: string) => {
      const lines = (this.#partial + text).split('\n');
      this.#partial = (lines.pop() ?? '').slice(-MAX_TEXT_LENGTH);
      lines.forEach((line) => this.#take(line));
      onReport();
    });
  }

  #take(line: string): void {
    const [, word, rest = ''] = /^fake-cmd:(\w+) ?(.*)$/.exec(line) ?? [];
    if (word === 'ready') this.pid ??= Number(rest);
    else if (word === 'figures') this.figures = parseFigures(rest);
    else if (word === 'status') this.status = Number(rest) & 0xff;
    else if (word === 'started') [this.started, this.remarks] = [true, ''];
    else this.remarks = `${this.remarks}${line}\n`.slice(-MAX_TEXT_LENGTH);
  }
}
