// The server's three pipes to a live shell: one for commands, one for its messages, and one for its state.
import { constants, openSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { type Deferred, deferred, ignore } from '../../../common/async.js';
import { reportReader } from '../snapshot/report.js';
import { StatePipe } from './state-pipe.js';

/** A signal that comes as a line ends may hit the command that reports the end or the state, which is then sent again. */
const RESEND_AFTER_MS = [20, 200, 1000];
const MOST_REMARK_BYTES = 16_384;

/** Opens a pipe that the shell has made. */
export function openPipe(pid: number, descriptor: number, how: 'read' | 'write'): Socket {
  const readable = how === 'read';
  const flags = (readable ? constants.O_RDONLY : constants.O_WRONLY) | constants.O_NONBLOCK;
  const fd = openSync(`/proc/${pid}/fd/${descriptor}`, flags);
  return new Socket({ fd, readable, writable: !readable }).on('error', ignore);
}

interface Listener {
  listing(sections: string[] | undefined): void;
  /** A message is `@NAME SERIAL TEXT` between two NULs, where SERIAL is its line's. */
  message(name: string, serial: number, text: string): void;
}

export class BashChannel {
  isClosed = false;
  /** By name, the one message of that name that is awaited. */
  readonly #awaited = new Map<string, { serial: number; answer: Deferred<string | undefined> }>();
  #commands: Writable | undefined;
  #state: StatePipe | undefined;
  #unanswered: { command: string; serial: number } | undefined;
  #remarks = '';

  constructor(
    private readonly messages: Readable | undefined,
    private readonly listener: Listener,
  ) {
    messages?.on('error', ignore).on('data', reportReader({ text: this.#hear }));
  }

  /** Call once the shell has made the other two pipes. */
  connect(pid: number): void {
    this.#state = new StatePipe(
      `/proc/${pid}/fd/3`,
      reportReader({ listing: this.listener.listing, text: this.#hear }),
    );
    this.#commands = openPipe(pid, 0, 'write');
  }

  /** What is sent in one turn of the event loop goes in one write. */
  send(text: string): void {
    const commands = this.#commands;
    if (!commands?.writable) return;
    commands.cork();
    commands.write(text);
    queueMicrotask(() => commands.uncork());
  }

  /** Resolves with the text of the shell's next such message, or with undefined if the shell has gone. */
  expect(name: string, serial: number): Promise<string | undefined> {
    const answer = deferred<string | undefined>();
    if (this.isClosed) answer.resolve(undefined);
    else this.#awaited.set(name, { serial, answer });
    return answer.promise;
  }

  /** For a command that may be sent again. All that it writes of the state has been read by the time of its answer. */
  async ask(command: string, name: string, serial: number, pollMs: number): Promise<string | undefined> {
    this.#unanswered = { command, serial };
    this.send(command);
    this.#state?.poll(pollMs);
    const answer = await this.expect(name, serial);
    this.#unanswered = undefined;
    this.#state?.stopPolling();
    this.#state?.read();
    return answer;
  }

  /** Call after anything that may have sent the shell SIGINT during this line. */
  expectInterrupt(serial: number): void {
    const resend = (): void => void (this.#unanswered?.serial === serial && this.send(`\n${this.#unanswered.command}`));
    for (const ms of RESEND_AFTER_MS) setTimeout(resend, ms).unref();
  }

  /** What bash has printed outside of lines since the last call, such as that a job is done. In Latin-1. */
  takeRemarks(putBack = ''): string {
    const remarks = this.#remarks;
    this.#remarks = putBack;
    return remarks;
  }

  end(lastCommands: string): void {
    this.#commands?.end(lastCommands);
  }

  /** Call once the shell has gone. */
  close(): void {
    this.#state?.close();
    this.messages?.destroy();
    this.#commands?.destroy();
    this.isClosed = true;
    for (const { answer } of this.#awaited.values()) answer.resolve(undefined);
  }

  readonly #hear = (text: string): void => {
    const [, name, serial, rest = ''] = /^@(\w+) (\d+) ?([^]*)/.exec(text) ?? [];
    if (name === undefined) return void (this.#remarks = (this.#remarks + text).slice(-MOST_REMARK_BYTES));
    this.listener.message(name, Number(serial), rest);
    const awaited = this.#awaited.get(name);
    if (awaited?.serial === Number(serial)) awaited.answer.resolve(rest);
  };
}
