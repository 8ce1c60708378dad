// The link of the command `job`, which runs on the server's machine, within a line, and reaches the server by a socket.
import { openSync } from 'node:fs';
import { connect } from 'node:net';
import { basename, dirname } from 'node:path';
import { deferred } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { exactEnvironment } from '../../common/exact-system.js';
import { type ClientMessage, type ServerMessage, ServerMessageSchema } from '../../protocol/messages/messages.js';
import type { Welcome } from '../../protocol/messages/requests.js';
import type { JobCaller } from '../../protocol/messages/shell-requests.js';
import { Channel } from '../../protocol/session/channel.js';
import { VERSION } from '../../protocol/version.js';
import { HELLO_ID, type SessionEvents, type SessionLink } from './reconnecting-session.js';
import { Requests } from './requests.js';

/** The program that starts this one has moved the caller's NODE_OPTIONS here. */
const NODE_OPTIONS = 'FAKE_CMD_JOB_NODE_OPTIONS';

function callerWith(token: string): JobCaller {
  const { [NODE_OPTIONS]: options, ...all } = exactEnvironment();
  const variables = Object.entries(options === undefined ? all : { ...all, NODE_OPTIONS: options });
  return {
    token,
    env: Object.fromEntries(variables.filter(([name]) => /^[A-Za-z_]\w*$/.test(name))),
    umask: process.umask(),
  };
}

export class SocketSession implements SessionLink {
  welcome!: Welcome;
  readonly welcomed = deferred();
  readonly name = 'job';
  readonly congestion = undefined;
  #channel: Channel<ServerMessage, ClientMessage> | undefined;

  /** `address` is a token, a colon and the socket's path. */
  constructor(
    private readonly address: string,
    private readonly events: SessionEvents,
  ) {}

  async open(): Promise<void> {
    const [token = '', path = ''] = this.address.split(/:([^]*)/);
    // A socket's path may be only 107 bytes long.
    const socket = connect(`/proc/self/fd/${openSync(dirname(path), 'r')}/${basename(path)}`);
    socket.write(`${JSON.stringify(callerWith(token))}\n`);
    const hello = new Requests(HELLO_ID);
    this.#channel = new Channel(socket, ServerMessageSchema, {
      message: (message, bytes) => {
        const isAnswer = message.type === 'result' || message.type === 'failure';
        if (isAnswer && message.id === HELLO_ID) hello.settle(message);
        else this.events.message(message, bytes);
      },
      close: () => {
        const error = new FakeCmdError(
          'unreachable',
          'the server that started this shell has gone\nUse job from a new line of the prompt.',
        );
        hello.failAll(error);
        this.events.closed(error);
      },
    });
    const client = { version: VERSION, session: this.name, user: '', host: '', features: [] };
    // The client has shown the server's warnings already.
    this.welcome = { ...(await hello.ask('hello', client, (request) => this.send(request))), warnings: [] };
    this.welcomed.resolve();
  }

  send(message: ClientMessage, bytes?: Buffer): void {
    this.#channel?.send(message, bytes);
  }

  /** A socket needs no polling. */
  expectToSend(): void {}

  expectAnswer(): void {}

  async close(): Promise<void> {
    this.send({ type: 'goodbye' });
  }
}
