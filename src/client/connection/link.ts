// What a session needs of either transport.
import type { SecureContext } from 'node:tls';
import type { ClientMessage, ServerMessage } from '../../protocol/messages/messages.js';
import type { ChannelListener } from '../../protocol/session/channel.js';
import type { TransportName } from '../../protocol/session/transport-name.js';
import type { ServerFile } from '../../protocol/share/server-files.js';
import { NoServerError, UnusableServerError, type DiscoveredFolders } from './discovery.js';
import type { KeyPinOptions } from './trust.js';

export const SHARE_TIMEOUT_MS = 15_000;

export type ServerState = 'alive' | 'share-full' | 'silent' | 'stopped' | 'replaced';

export interface TransportListener extends ChannelListener<ServerMessage> {
  /** Whether an answer from the server is awaited, which makes polling quicker. */
  expecting(): boolean;
  /** A write to the share has failed and will be retried. */
  writeBlocked(error: unknown): void;
}

/** What the rest of the client may know of the way to its server. */
export interface Route {
  readonly name: TransportName;
  readonly server: ServerFile;
  /** Undefined by whole files, where output comes only in the session. */
  readonly folders: DiscoveredFolders | undefined;
  /** Both sides share one page cache. */
  readonly isLocal: boolean;
  /** One trip there and back, where that may be long enough to matter to a timeout. Otherwise 0. */
  readonly tripMs: number;
}

export interface Transport extends Route {
  readonly id: string;
  readonly congestion: Promise<void> | undefined;
  send(message: ClientMessage, bytes?: Buffer): void;
  /** Polls quickly for a moment. */
  expectAnswer(ms?: number): void;
  expectToSend(bytes: number): void;
}

export interface DialTarget extends KeyPinOptions {
  dir: string;
  context: SecureContext;
  /** Without it, the transport is chosen from the folder. */
  transport?: TransportName;
  /** By this process's clock, the time until which a first answer is waited for in any case. */
  patientUntil?: number;
  /** The id of the server that this session had before. */
  previousServer?: string;
}

export interface DialRequest {
  target: DialTarget;
  listener: TransportListener;
  /** Sends the first request. */
  greet(transport: Transport): Promise<void>;
  signal?: AbortSignal;
}

export interface Dialled {
  transport: Transport;
  serverState(): Promise<ServerState>;
  /** Says goodbye, if the share lets it. */
  close(): Promise<void>;
  /** Drops the session without a goodbye, and removes its files. */
  abandon(): Promise<void>;
}

export function shareSilent(dir: string): NoServerError {
  return new NoServerError(`no server can be reached in ${dir}: the share does not answer`);
}

/** TLS accepts any certificate. This ties the peer to the pinned key, or anyone on the share could answer. */
export function requireServerKey(dir: string, server: ServerFile, peerKey: string): void {
  if (peerKey === server.publicKey) return;
  throw new UnusableServerError(
    `something other than the server of ${dir} answered\nSomeone else can write there. Use a folder that is yours alone.`,
  );
}
