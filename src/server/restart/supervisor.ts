// Node 20 has no execve, and a terminal, systemd or Slurm knows the server by its first process. So that process stays
// after a restart, and is the parent of every later server: it passes signals down and the exit status up.
import { spawn, type ChildProcess } from 'node:child_process';
import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { deferred, ignore, withTimeout } from '../../common/async.js';
import { background } from '../../common/background.js';
import { errorMessage } from '../../common/errors.js';
import { Inbox, SUCCESSOR_FLAG, type Link, type ToServer, type ToSupervisor } from './messages.js';

const KEPT_STDERR = 16_384;
/** A child of the server may hold its stderr open. */
const LAST_STDERR_MS = 1000;

/** A server, in this process or in a child. */
interface Peer {
  deliver(message: ToServer): void;
  child?: ChildProcess;
  /** It is being killed, so it must not become the current server, whatever it has said meanwhile. */
  cancelled?: boolean;
}

export class Supervisor {
  /** For the server that runs in this process. */
  readonly link: Link;
  readonly #first: Peer;
  readonly #children = new Set<ChildProcess>();
  readonly #status = deferred<number>();
  #current: Peer;
  #successor: Peer | undefined;

  constructor() {
    const { deliver, receive } = new Inbox();
    this.#first = this.#current = { deliver };
    this.link = { send: (message) => this.#handle(this.#first, message), receive };
  }

  signalChildren(signal: NodeJS.Signals): void {
    for (const child of this.#children) child.kill(signal);
  }

  /** Call once the server in this process has stopped for good. Resolves with the exit status of the last server. */
  finish(): Promise<number> {
    this.#onExit(this.#first, 0, '');
    return this.#status.promise;
  }

  #handle(from: Peer, message: ToSupervisor): void {
    if (message.type === 'signal') this.signalChildren(message.signal);
    else if (from === this.#current) {
      if (message.type === 'launch') this.#successor = this.#launch(message.dir);
      else if (message.type === 'relay') this.#successor?.deliver(message.message);
      else if (message.type === 'cancel') this.#cancel();
    } else if (from === this.#successor) {
      if (message.type === 'relay') this.#current.deliver(message.message);
      else if (message.type === 'serving' && !from.cancelled) {
        this.#current.deliver({ type: 'replaced' });
        [this.#current, this.#successor] = [from, undefined];
      }
    }
  }

  #cancel(): void {
    if (!this.#successor) return;
    this.#successor.cancelled = true;
    this.#successor.child?.kill('SIGKILL');
  }

  /** Runs the command as it was called, and not where its links led, since an upgrade may have changed them. */
  #launch(dir: string): Peer {
    const node = existsSync(process.execPath) ? process.execPath : 'node';
    const argv = [...process.execArgv, ...process.argv.slice(1, 2), SUCCESSOR_FLAG, dir];
    const peer: Peer = { deliver: (message) => peer.child?.connected && peer.child.send(message, ignore) };
    const run = async (): Promise<void> => {
      let stderr = '';
      const status = await new Promise<number>((resolve, reject) => {
        const child = (peer.child = spawn(node, argv, { stdio: ['ignore', 'inherit', 'pipe', 'ipc'] }));
        const closed = new Promise((done) => child.once('close', done));
        this.#children.add(child);
        child.on('error', (error) => child.pid === undefined && reject(error));
        child.on('message', (message: ToSupervisor) => this.#handle(peer, message));
        child.stderr?.setEncoding('utf8').on('data', (text: string) => {
          if (peer === this.#successor) stderr = (stderr + text).slice(-KEPT_STDERR);
          else process.stderr.write(text);
        });
        child.once('exit', (code, signal) => {
          const exitStatus = code ?? 128 + constants.signals[signal ?? 'SIGKILL'];
          resolve(withTimeout(LAST_STDERR_MS, closed).then(() => exitStatus));
        });
      }).catch((error: unknown) => {
        stderr = errorMessage(error);
        return 127;
      });
      if (peer.child) this.#children.delete(peer.child);
      this.#onExit(peer, status, stderr);
    };
    background(run());
    return peer;
  }

  #onExit(peer: Peer, status: number, stderr: string): void {
    if (peer === this.#successor) {
      this.#successor = undefined;
      this.#current.deliver({ type: 'ended', status, stderr });
    } else if (peer === this.#current) {
      this.#cancel();
      this.#status.resolve(status);
    }
  }
}
