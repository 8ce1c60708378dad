export { CLI } from './client/cli.js';
export { CommandError } from './client/library/command-error.js';
export { connect } from './client/library/connect.js';
export type {
  CommandOptions,
  CommandResult,
  ConnectOptions,
  RemoteProcess,
  RemoteShell,
  RunOptions,
  RunResult,
} from './client/library/types.js';
export { FakeCmdError } from './protocol/errors.js';
export type { LimitOptions } from './protocol/job/limit-options.js';
export type { ServerOptions } from './server/options.js';
export { Server } from './server/server.js';
