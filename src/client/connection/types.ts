import type { FakeCmdError } from '../../common/errors.js';
import type { TransportChoice } from '../../protocol/session/transport-name.js';
import type { ConnectionState } from './reconnecting-session.js';
import type { RemoteJob } from './remote-job.js';
import type { KeyPinOptions } from './trust.js';

export interface ConnectionOptions extends KeyPinOptions {
  idPrefix?: string;
  transport?: TransportChoice;
  /** How long to wait for a server to appear. */
  waitSeconds?: number;
  signal?: AbortSignal;
  onWait?(why: string): void;
  /** Saves a round trip. Until `welcomed` resolves, `server` may have only the version, the host and the features. */
  early?: boolean;
  /** It will run many short commands. */
  isForLines?: boolean;
  /** Its pipes wait for the server for as long as it takes. */
  neverGivesUp?: boolean;
}

export interface ConnectionEvents {
  state: [ConnectionState];
  closed: [FakeCmdError];
  job: [RemoteJob];
  notice: [string];
  /** Tunnels were open when the session was replaced or failed. */
  'tunnels-cut': [];
  /** What the session's shell has printed between lines. */
  output: ['stdout' | 'stderr', Buffer];
}
