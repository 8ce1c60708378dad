import { bashrcSpec, readBashrc } from '../../shell-state/bashrc.js';
import { adjust, adjustState } from '../../shell-state/adjust.js';
import { capture, type Ask, complete } from '../../shell-state/capture.js';
import type { Session } from '../session.js';
import type { Handlers, RequestContext } from './types.js';

type ShellMethod = 'shell-open' | 'shell-report' | 'adjust' | 'complete';

export function shellRequests({ sandbox, shellReports, shownProfile }: RequestContext): Pick<Handlers, ShellMethod> {
  function askAs({ permissions }: Session, profile: string | undefined): Ask {
    return (spec) => permissions.query({ ...spec, profile }, (grant) => capture(sandbox, grant));
  }
  return {
    'shell-open': ({ profile, cwd, check, bashrc }, session) => {
      const { permissions, closed } = session;
      return permissions.query(
        permissions.keepsShellState ? bashrcSpec(profile) : { ...bashrcSpec(profile), shellState: undefined },
        async (grant) => {
          if (check) await sandbox.check({ ...grant.spec, cwd }, grant.confinement);
          const { name, showsHome } = shownProfile(grant.spec.profile);
          const { keepsShellState: keepsState } = permissions;
          const reads = bashrc && keepsState && showsHome;
          if (reads) shellReports.noteLine(session, grant.spec.shellState?.report);
          return {
            profile: name,
            keepsState,
            bashrc: reads ? await readBashrc(sandbox, shellReports, grant, closed) : undefined,
          };
        },
      );
    },
    'shell-report': ({ report }) => ({ report: shellReports.get(report) ?? null }),
    async adjust({ line, place, profile, shellState, interactive }, session) {
      const checked = session.permissions.checkBuiltin(line);
      session.audit('command', { command: line });
      const ask = askAs(session, profile);
      if (!shellState) return adjust(ask, { line: checked, place });
      shellReports.noteLine(session, shellState.report);
      const answer = await adjustState(ask, checked, place, { shellState, interactive });
      return { ...answer, report: shellReports.get(shellState.report) };
    },
    complete: (params, session) => complete(askAs(session, params.profile), params),
  };
}
