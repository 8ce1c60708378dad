import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Notices } from './notices.js';
import type { Remote } from './remote.js';
import type { StdioSocket } from './stdio-socket.js';

/** What all channels of one ssh connection share. */
export interface ProxyContext {
  remote: Remote;
  socket: StdioSocket;
  notices: Notices;
  /** The options that every command gets, such as its profile. */
  options: Omit<JobSpec, 'command'>;
}
