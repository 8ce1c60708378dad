// The ProxyCommand that `ssh-config` writes: an ssh server on stdin and stdout, whose channels become commands and
// tunnels of one session. It takes any login, since whoever can start it has the client's key.
import type { Socket } from 'node:net';
import type { ClientInfo, Connection as SshClient, ServerConfig } from 'ssh2';
import { deferred, ignore, withTimeout } from '../../common/async.js';
import { background } from '../../common/background.js';
import { errorCode, errorMessage } from '../../common/errors.js';
import { VERSION } from '../../protocol/version.js';
import { ONLY_LOCAL_FORWARDS } from '../connection/ssh-rules.js';
import type { Target } from '../foreground/shell.js';
import { SSH_FAILURE_STATUS } from '../terminal/failures.js';
import { ownMessage } from '../terminal/user-io.js';
import type { ChannelCommand } from './command.js';
import type { ProxyContext } from './context.js';
import { forward } from './forwards.js';
import { prepareHostKey } from './host-key.js';
import { Notices } from './notices.js';
import { Remote } from './remote.js';
import { serveSession } from './session.js';
import { StdioSocket } from './stdio-socket.js';

export interface ProxyTask {
  kind: 'ssh-proxy';
  /** Gives the options that every command gets. Called late, so that its failure reaches ssh's user. */
  options(): Promise<ProxyContext['options']>;
}

const SETTINGS = {
  // Only for this name does ssh tell of a closed stdout, and do other clients expect OpenSSH's sftp-server.
  ident: `OpenSSH_9.0 fake-cmd_${VERSION}`,
  algorithms: {
    // ssh2's ChaCha20 is slow. CTR is for clients that have no GCM.
    cipher: ['aes128-gcm@openssh.com', 'aes256-gcm@openssh.com', 'aes128-ctr', 'aes256-ctr'],
    compress: ['none'],
  },
  // A client that has gone closes the pipe, and one that is only suspended must keep its connection.
  keepaliveInterval: 2 ** 31 - 1,
} satisfies Partial<ServerConfig>;

/** A shared connection outlives the ssh that began it, but the proxy stays in that one's process group and terminal. */
const TERMINAL_SIGNALS = ['SIGINT', 'SIGQUIT', 'SIGHUP', 'SIGTSTP'] as const;
/** A command may be waiting for a session that never opens. */
const LEAVE_MS = 6000;

function serve(client: SshClient, context: ProxyContext, running: Set<ChannelCommand>): void {
  client
    .on('authentication', (attempt) => attempt.accept())
    .on('session', (accept) => serveSession(accept(), context, running))
    .on('tcpip', (accept, reject, to) => background(forward(context, accept, reject, to)))
    .on('openssh.streamlocal', (accept, reject, to) => background(forward(context, accept, reject, to)))
    .on('request', (_accept, reject) => {
      context.notices.tell(`ssh's -R is not supported\n${ONLY_LOCAL_FORWARDS}`);
      reject?.();
    });
}

/** ssh has shown the banner, which has the reason. Other clients may show only the proxy's stderr. */
function turnAway(client: SshClient, { header }: ClientInfo, banner: string, socket: StdioSocket): void {
  if (!header.versions.software.startsWith('OpenSSH')) process.stderr.write(banner);
  client.on('authentication', () => socket.end());
}

/** Resolves with the exit status once the ssh client has gone. */
export async function runProxy(target: Target, task: ProxyTask): Promise<number> {
  const over = deferred();
  const socket = new StdioSocket().once('close', over.resolve).once('finish', over.resolve);
  process.stdin.once('end', () => setImmediate(over.resolve));
  process.on('SIGTERM', over.resolve);
  for (const signal of TERMINAL_SIGNALS) process.on(signal, ignore);

  const notices = new Notices();
  const running = new Set<ChannelCommand>();
  let banner: string[] | undefined = [];
  const say = (text: string): void => void (banner ? banner.push(ownMessage(text)) : notices.tell(text));
  const remote = new Remote(target, say);
  const ready = Promise.all([task.options(), remote.connect()]).then(
    ([options]): ProxyContext => ({ remote, socket, notices, options }),
    (error: unknown) => void say(errorMessage(error)),
  );
  try {
    const [hostKey, { Server }] = await Promise.all([prepareHostKey(), import('./ssh2.js')]);
    const context = await Promise.race([ready, over.promise]);
    const text = banner.join('');
    banner = undefined;
    const server = new Server({ ...SETTINGS, hostKeys: [hostKey], banner: text.trimEnd() }, (client, info) => {
      // A broken pipe only means that ssh has gone.
      client.on(
        'error',
        (error) => errorCode(error) === 'EPIPE' || process.stderr.write(ownMessage(`ssh: ${error.message}`)),
      );
      if (context) serve(client, context, running);
      else turnAway(client, info, text, socket);
    });
    // ssh2 uses only what any duplex stream has.
    server.injectSocket(socket as unknown as Socket);
    await over.promise;
    // ssh2 ends each channel's input when the socket closes.
    socket.destroy();
    for (const command of running) command.leave();
    await withTimeout(LEAVE_MS, Promise.all([...running].map(({ done }) => done)));
    return context ? 0 : SSH_FAILURE_STATUS;
  } finally {
    await remote.close();
  }
}
