import type { Duplex } from 'node:stream';
import { TLSSocket, connect, createSecureContext, type SecureContext } from 'node:tls';
import { keyText, type Identity } from './identity.js';

const TLS_RECORD = 16 * 1024;

export function secureContextOf({ privateKey, certificate }: Identity): SecureContext {
  // An empty `ca` spares loading the system's authorities, which have no say here.
  return createSecureContext({ key: privateKey, cert: certificate, ca: [], minVersion: 'TLSv1.3' });
}

export interface Secured {
  socket: TLSSocket;
  /** The key that the other side proved it holds. The caller decides whether to trust it. */
  peerKey: string;
}

/** Runs the TLS 1.3 handshake over `stream`, with a key on each side. */
export function secure(stream: Duplex, side: 'client' | 'server', secureContext: SecureContext): Promise<Secured> {
  const early: Buffer[] = [];
  // Node would make a buffer for each 16 KiB. Whoever listens for `data` gets a view of this one, and has to copy it.
  const buffer = Buffer.allocUnsafeSlow(TLS_RECORD);
  const callback = (length: number): boolean => {
    const data = buffer.subarray(0, length);
    if (socket.listenerCount('data') > 0 && early.length === 0) socket.emit('data', data);
    else early.push(Buffer.from(data));
    return true;
  };
  const options = { secureContext, rejectUnauthorized: false, onread: { buffer, callback } };
  const socket: TLSSocket =
    side === 'client'
      ? connect({ ...options, socket: stream })
      : new TLSSocket(stream, { ...options, isServer: true, requestCert: true });
  // Node would encrypt all the messages that wait as one piece, and copy that piece twice.
  socket._writev = undefined;
  socket.on(
    'newListener',
    (event) => event === 'data' && queueMicrotask(() => early.splice(0).forEach((data) => socket.emit('data', data))),
  );
  return new Promise((resolve, reject) => {
    socket.on('error', reject);
    // A server's socket reports a failed handshake under this name only.
    socket.on('_tlsError', reject);
    socket.once('close', () => reject(new Error('the session closed during its handshake')));
    socket.once(side === 'client' ? 'secureConnect' : 'secure', () => {
      const key = socket.getPeerX509Certificate()?.publicKey;
      if (key?.asymmetricKeyType === 'ed25519') resolve({ socket, peerKey: keyText(key) });
      else reject(new Error('the other side showed no Ed25519 key'));
    });
  });
}
