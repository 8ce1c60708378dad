import { ignore } from '../../../common/async.js';
import type { Params, Result } from '../../../protocol/messages/requests.js';
import type { Grant } from '../../access/grant.js';
import { loadPty } from '../../sandbox/streams/pty-binding.js';
import { adjust, adjustState } from '../../shell/adjust.js';
import { capture, type Ask } from '../../shell/capture.js';
import { complete } from '../../shell/complete.js';
import type { Session } from '../session.js';
import type { Handlers, RequestContext } from './types.js';

type ShellMethod = 'shell-open' | 'shell-report' | 'adjust' | 'complete';

function hasPty(): boolean {
  try {
    return loadPty() !== undefined;
  } catch {
    return false;
  }
}

export function shellRequests({
  sandbox,
  shells,
  shellReports,
  shownProfile,
}: RequestContext): Pick<Handlers, ShellMethod> {
  function askAs(session: Session, profile: string | undefined): Ask {
    const start: typeof sandbox.start = (...given) => shells.start(session, ...given);
    return async (spec) => {
      const shellState = await shells.resolve(session, spec.shellState);
      return session.permissions.query({ ...spec, profile, shellState }, (grant) => capture({ start }, grant));
    };
  }

  async function open(params: Params<'shell-open'>, session: Session, grant: Grant): Promise<Result<'shell-open'>> {
    if (params.check) await sandbox.check(grant.spec, grant.confinement);
    const { name: profile, showsHome } = shownProfile(grant.spec.profile);
    const { keepsShellState: keepsState } = session.permissions;
    const readsBashrc = params.bashrc && showsHome;
    const onSlurm = sandbox.isBatchJob?.(grant.spec) ?? false;
    if (!keepsState) return { profile, keepsState };
    // What ~/.bashrc starts, such as ssh-agent, is known by the machine's process ids, even if the lines have their own.
    const spec = {
      ...grant.spec,
      interactive: readsBashrc || params.interactive,
      terminal: hasPty() ? params.terminal : undefined,
    };
    const shell = shells.of(session);
    const wanted = readsBashrc || (!onSlurm && session.supports('live-shell'));
    // Without ~/.bashrc to read, a shell that can't start is left for the first line to report.
    const opening = wanted ? shell.open({ ...grant, spec }, readsBashrc) : undefined;
    const { isLive = false, bashrc } = (await (readsBashrc ? opening : opening?.catch(ignore))) ?? {};
    if (onSlurm) shell.retire();
    const loginShell = readsBashrc ? (await sandbox.place(spec, grant.confinement)).shells?.login : undefined;
    return {
      profile,
      keepsState,
      bashrc,
      isLive: isLive && !onSlurm,
      hasTerminals: (isLive || onSlurm) && hasPty(),
      loginShell,
    };
  }

  return {
    'shell-open': (params, session) =>
      session.permissions.query(
        { command: { kind: 'line', line: '' }, profile: params.profile, cwd: params.cwd },
        (grant) => open(params, session, grant),
      ),
    'shell-report': ({ report }) => ({ report: shellReports.get(report) ?? null }),
    async adjust({ line, place, profile, shellState, interactive }, session) {
      const checked = session.permissions.checkBuiltin(line);
      session.audit('command', { command: line });
      const ask = askAs(session, profile);
      if (!shellState) return adjust(ask, { line: checked, place });
      const answer = await adjustState(ask, checked, place, { shellState, interactive });
      return { ...answer, report: shellReports.get(shellState.report) };
    },
    complete: (params, session) =>
      complete(askAs(session, params.profile), {
        ...params,
        shellState: params.shellState && { ...params.shellState, report: undefined },
      }),
  };
}
