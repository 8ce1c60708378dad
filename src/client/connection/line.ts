import { deferred, pause, within } from '../../protocol/deadline.js';
import { FakeCmdError, errorMessage } from '../../protocol/errors.js';
import { whoAndWhere } from '../../protocol/host.js';
import type { ClientMessage, ServerMessage } from '../../protocol/messages/messages.js';
import type { Welcome } from '../../protocol/messages/requests.js';
import { printable } from '../../protocol/printable.js';
import { isFull, isGone } from '../../protocol/share/filesystem.js';
import { BEAT_MS } from '../../protocol/share/server-files.js';
import { VERSION } from '../../protocol/version.js';
import { dial, hangUp, type DialTarget, type Dialled } from './dial.js';
import { NoServerError, closeFolders, type ServerFolders } from './discovery.js';
import { WrongServerError } from './pins.js';
import { Requests } from './requests.js';
import type { Wire, WireListener } from './wire.js';

const STUCK_MS = 2000;
const REDIAL_MS = 250;

export type LinkState = 'connected' | 'waiting-for-share' | 'waiting-for-server' | 'share-full';

const LINK_STATES = {
  alive: 'connected',
  'share-full': 'share-full',
  silent: 'waiting-for-server',
  unreadable: 'waiting-for-share',
} as const;

export interface LineListener {
  message(message: ServerMessage, bytes: Buffer): void;
  expecting(): boolean;
  link(state: LinkState): void;
  /** There is a new wire, and whatever the last one did not deliver has to be sent again. */
  reconnected(): void;
  closed(error: FakeCmdError): void;
}

/** Keeps one session connected to whichever server holds the folder. */
export class Line {
  welcome!: Welcome;
  folders!: ServerFolders;
  #name: string | undefined;
  #current: Dialled | undefined;
  /** Aborted when the current wire breaks. */
  #broken = new AbortController();
  #trouble = { at: -Infinity, full: false };
  readonly #closing = new AbortController();

  constructor(
    private readonly target: DialTarget & { idPrefix?: string },
    private readonly listener: LineListener,
  ) {}

  /** The first wire's id, with the prefix. It stays through reconnections. */
  get name(): string {
    return this.#name ?? '';
  }

  async open(signal?: AbortSignal): Promise<void> {
    await this.#dial(signal);
    void this.#supervise();
  }

  /** What is sent between two wires is dropped. */
  send(message: ClientMessage, bytes?: Buffer): void {
    this.#current?.wire.send(message, bytes);
  }

  expectAnswer(): void {
    this.#current?.wire.expectAnswer();
  }

  async close(): Promise<void> {
    const current = this.#current;
    this.#current = undefined;
    this.#closing.abort();
    this.#broken.abort();
    if (!current) return;
    await current.wire.close();
    void current.pulse.close();
    void closeFolders(current.wire.folders);
  }

  async #dial(signal?: AbortSignal): Promise<void> {
    const broken = new AbortController();
    const greeting = new Requests();
    const cut = deferred<never>();
    const listener: WireListener = {
      message: (message, bytes) => {
        if (message.type === 'farewell') this.#end(printable(message.message));
        else if (greeting.size > 0 && (message.type === 'result' || message.type === 'failure'))
          greeting.settle(message);
        else this.listener.message(message, bytes);
      },
      close: (error) => {
        cut.reject(
          new NoServerError(
            `the server in ${this.target.dir} closed the session: ${errorMessage(error ?? 'it is stopping')}`,
          ),
        );
        broken.abort();
      },
      expecting: () => greeting.size > 0 || this.listener.expecting(),
      trouble: (error) => (this.#trouble = { at: performance.now(), full: isFull(error) }),
    };
    let name = this.#name;
    const greet = async (wire: Wire): Promise<void> => {
      name ??= this.target.idPrefix ? `${this.target.idPrefix}-${wire.id}` : wire.id;
      const hello = greeting.ask('hello', { version: VERSION, session: name, ...whoAndWhere() }, (request) =>
        wire.send(request),
      );
      this.welcome = await Promise.race([hello, cut.promise]);
    };
    const dialled = await dial(this.target, listener, greet, signal);
    if (this.#closing.signal.aborted) return hangUp(dialled);
    this.#name = name;
    this.#current = dialled;
    this.#broken = broken;
    this.folders = dialled.wire.folders;
  }

  async #supervise(): Promise<void> {
    while (this.#current) {
      const current = this.#current;
      const next = await this.#watch(current);
      if (this.#closing.signal.aborted) return;
      if (next === 'stopped') return this.#end('the server has shut down');
      this.#current = undefined;
      this.listener.link('waiting-for-server');
      await this.#redial();
      hangUp(current);
    }
  }

  /** Reports the link's state until this wire is of no more use. */
  async #watch({ pulse }: Dialled): Promise<'stopped' | 'redial'> {
    for (const { signal } = this.#broken; ;) {
      await pause(BEAT_MS, signal);
      if (this.#closing.signal.aborted) return 'stopped';
      const taking = pulse.take().catch((error: unknown) => (isGone(error) ? 'replaced' : 'unreadable'));
      if (!(await within(STUCK_MS, taking))) this.listener.link('waiting-for-share');
      const vitality = await taking;
      if (vitality === 'stopped') return vitality;
      if (vitality === 'replaced' || signal.aborted) return 'redial';
      const trouble = performance.now() - this.#trouble.at < BEAT_MS ? this.#trouble : undefined;
      this.listener.link(trouble ? (trouble.full ? 'share-full' : 'waiting-for-share') : LINK_STATES[vitality]);
    }
  }

  async #redial(): Promise<void> {
    const { signal } = this.#closing;
    while (!signal.aborted && !this.#current) {
      await this.#dial(signal).catch((error: unknown) => {
        const final = error instanceof WrongServerError || (error instanceof FakeCmdError && error.kind === 'refused');
        if (final) this.#end(error.message);
        return pause(REDIAL_MS, signal);
      });
    }
    if (signal.aborted) return;
    this.listener.link('connected');
    this.listener.reconnected();
  }

  #end(message: string): void {
    this.listener.closed(new FakeCmdError('unreachable', message));
  }
}
