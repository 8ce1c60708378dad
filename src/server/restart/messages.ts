// What the processes of a restart say over their IPC channels. They may be of different versions, and the supervisor
// can't be upgraded at all, so a later version may only add fields.
import type { JobSpec } from '../../protocol/messages/spec.js';
import type { ServerFile } from '../../protocol/share/server-files.js';
import type { Confinement } from '../sandbox/types.js';

/** The first argument of a successor. Versions that can't take over refuse it. */
export const SUCCESSOR_FLAG = '--successor';

/** The options that a flag, a variable or a restart has set, limits included, as text by their names in camelCase. */
export type NamedOptions = Record<string, string>;

export interface Outcome {
  /** The id that the client chose. */
  restart: string;
  /** The name of the key that asked for it. */
  who: string;
  /** Why the old settings are back, if they are. */
  failure: string | null;
  warnings: string[];
}

/** What the new settings would mean for those who use the server. */
export interface Findings {
  trust: ServerFile['trust'];
  transport?: string;
  hostAllowed: boolean;
}

/** What a queued job asks for. It gets its limits only when it starts. */
export interface QueuedJob extends Pick<JobSpec, 'limits' | 'profile'> {
  label: string;
  confinement?: Confinement;
}

export type ToSuccessor =
  /** `variables` are those that are not UTF-8, which `spawn` would corrupt. */
  | { type: 'check'; dir: string; options: NamedOptions; variables: Record<string, string>; queued: QueuedJob[] }
  /** The folder is free. The last of the outcomes is this restart's own. */
  | { type: 'start'; outcomes: Outcome[] };

export type ToPredecessor = { type: 'listening' } | { type: 'checked'; findings: Findings };

export type ToSupervisor =
  | { type: 'launch'; dir: string }
  | { type: 'relay'; message: ToSuccessor | ToPredecessor }
  | { type: 'cancel' }
  /** From a successor, which is the current server from then on. */
  | { type: 'serving' }
  /** From a server that was told to stop while it handed over. */
  | { type: 'signal'; signal: NodeJS.Signals };

export type ToServer =
  | ToSuccessor
  | ToPredecessor
  | { type: 'replaced' }
  /** The successor has gone. `status` is as a shell gives it. */
  | { type: 'ended'; status: number; stderr: string };

/** A server's end of its channel to the supervisor. */
export interface Link {
  send(message: ToSupervisor): void;
  /** The next message. Only one caller may wait at a time. */
  receive(): Promise<ToServer>;
}

/** Keeps messages until they are asked for. */
export class Inbox {
  readonly #unread: ToServer[] = [];
  #waiting: ((message: ToServer) => void) | undefined;

  readonly deliver = (message: ToServer): void => {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    if (waiting) waiting(message);
    else this.#unread.push(message);
  };

  readonly receive = async (): Promise<ToServer> =>
    this.#unread.shift() ?? new Promise((resolve) => (this.#waiting = resolve));
}
