// The socket on which the command `job` reaches the server from within a container. Each container that has the command
// gets a token, with which it acts as its session's key, for jobs alone.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { basename, dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import * as v from 'valibot';
import { ignore } from '../../../common/async.js';
import { errorMessage } from '../../../common/errors.js';
import {
  JOB_VARIABLE,
  type JobCaller,
  JobCallerSchema,
  NODE_VARIABLE,
} from '../../../protocol/messages/shell-requests.js';
import { type JobSpec, shellWord } from '../../../protocol/messages/spec.js';
import { LARGEST_MESSAGE } from '../../../protocol/session/channel.js';
import type { Placement } from '../../sandbox/types.js';
import type { Extras } from '../../shell/session-shell.js';
import { hasHome } from '../../shell/snapshot/restore.js';
import type { EventLog } from '../../state/event-log.js';
import type { Session } from '../session.js';

/** Holds the command. This module is bundled into dist/. */
export const JOB_FOLDER = fileURLToPath(new URL('./libexec', import.meta.url));

/** The container from which `job` is called. */
export interface Origin {
  session: Pick<Session, 'peerKey' | 'name' | 'byFiles'>;
  placement: Placement;
  /** The command that runs there now. */
  spec(): JobSpec | undefined;
}

const EXTEND_PATH = `case :$PATH: in *:${shellWord(JOB_FOLDER)}:*) ;; *) PATH=$PATH:${shellWord(JOB_FOLDER)} ;; esac`;

/** Debian's /etc/profile sets PATH afresh. So a login bash extends it again: at its prompt, or through BASH_ENV if it has none. */
const FOR_LOGIN_BASH = `export PROMPT_COMMAND=${shellWord(EXTEND_PATH)}"\${PROMPT_COMMAND:+; $PROMPT_COMMAND}"
[ -t 0 ] || [ -n "$BASH_ENV" ] || export BASH_ENV=${shellWord(`${JOB_FOLDER}/extend-path.sh`)}`;

export class JobSocket {
  /** Takes over a connection once its token is known. */
  serve: ((socket: Socket, origin: Origin, caller: JobCaller) => void) | undefined;
  readonly #origins = new Map<string, Origin>();
  readonly #sockets = new Set<Socket>();
  #listening: Promise<Server | undefined> | undefined;

  /** `path` has to be in sight of a `standard` container, which the server's state is not. */
  constructor(
    private readonly path: string,
    private readonly log: EventLog,
  ) {}

  /** What gives a container the command, unless it is one that must not have it. */
  async offer(session: Session, placement: Placement, spec: Origin['spec']): Promise<Extras | undefined> {
    if (!hasHome(placement) || !session.permissions.keepsShellState) return undefined;
    if (!(await (this.#listening ??= this.#listen()))) return undefined;
    const token = randomBytes(16).toString('hex');
    const { peerKey, name, byFiles } = session;
    this.#origins.set(token, { session: { peerKey, name, byFiles }, placement, spec });
    const variables = `export ${JOB_VARIABLE}=${shellWord(`${token}:${this.path}`)} ${NODE_VARIABLE}=${shellWord(process.execPath)}`;
    const isLoginBash = spec()?.command.kind === 'login' && placement.shells?.login.endsWith('bash');
    return {
      setUp: [variables, `[ -z "$PATH" ] || ${EXTEND_PATH}`, isLoginBash ? FOR_LOGIN_BASH : ''].join('\n'),
      repair: EXTEND_PATH,
      release: () => void this.#origins.delete(token),
    };
  }

  async close(): Promise<void> {
    const server = await this.#listening;
    this.#listening = Promise.resolve(undefined);
    server?.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  /** A socket's path may be only 107 bytes long, so it is reached through a descriptor of its folder. */
  async #listen(): Promise<Server | undefined> {
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      rmSync(this.path, { force: true });
      const folder = openSync(dirname(this.path), 'r');
      const server = createServer((socket) => this.#greet(socket)).once('close', () => closeSync(folder));
      await once(server.listen(`/proc/self/fd/${folder}/${basename(this.path)}`), 'listening');
      return server.on('error', ignore);
    } catch (error) {
      this.log('trouble', `lines go without the command job, since ${this.path} can't be made: ${errorMessage(error)}`);
      return undefined;
    }
  }

  #greet(socket: Socket): void {
    this.#sockets.add(socket);
    socket.on('error', ignore).once('close', () => this.#sockets.delete(socket));
    let received = Buffer.alloc(0);
    const onData = (data: Buffer): void => {
      received = Buffer.concat([received, data]);
      const end = received.indexOf('\n');
      if (end < 0) return void (received.length > LARGEST_MESSAGE && socket.destroy());
      socket.off('data', onData).pause();
      socket.unshift(received.subarray(end + 1));
      const caller = v.safeParse(v.pipe(v.string(), v.parseJson(), JobCallerSchema), received.toString('utf8', 0, end));
      const origin = caller.success && this.#origins.get(caller.output.token);
      if (!origin || !this.serve) return void socket.destroy();
      this.serve(socket, origin, caller.output);
      socket.resume();
    };
    socket.on('data', onData);
  }
}
