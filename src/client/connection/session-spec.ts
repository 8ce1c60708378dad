import { mergeChanges } from '../../protocol/messages/shell-state.js';
import type { CwdAndEnv, JobSpec } from '../../protocol/messages/spec.js';
import type { Connection } from './connection.js';

/** A command's own folder and variables go on top of the session's. */
function withCwdAndEnv(spec: JobSpec, { cwd, env }: CwdAndEnv): JobSpec {
  const relative = cwd !== undefined && spec.cwd !== undefined && !/^[/~]/.test(spec.cwd);
  return { ...spec, cwd: relative ? `${cwd}/${spec.cwd}` : (spec.cwd ?? cwd), env: { ...env, ...spec.env } };
}

/** The command with its session's folder, variables, profile and shell state. */
export function inSession(own: JobSpec, connection: Connection): JobSpec {
  const { cwdAndEnv } = connection;
  const shellState = connection.snapshot.state;
  const spec = { ...own, profile: own.profile ?? connection.profile };
  if (!shellState) return withCwdAndEnv(spec, cwdAndEnv);
  if (connection.supports('shell-state'))
    return {
      ...withCwdAndEnv(spec, cwdAndEnv),
      shellState: { ...connection.snapshot.forServer(connection.supports('live-shell')), ...own.shellState },
    };
  // We reconnected to a 0.1.0 server, which has no shell state. Keep at least the variables.
  const { env } = mergeChanges(shellState.bashrc, shellState.lines);
  return withCwdAndEnv(spec, { ...cwdAndEnv, env: { ...env, ...cwdAndEnv.env } });
}
