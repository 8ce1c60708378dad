import type { Method, Params, Result } from '../../../protocol/messages/requests.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import type { NetworkDialers } from '../../sandbox/networks/dialer.js';
import type { EventLog } from '../../state/event-log.js';
import type { Jobs } from '../../jobs/jobs.js';
import type { Sandbox } from '../../sandbox/types.js';
import type { Session } from '../session.js';
import type { ShownProfile } from '../../sandbox/profile/profiles.js';
import type { ShellReports } from '../../shell/reports.js';
import type { Shells } from '../shells.js';
import type { Workflows } from '../../workflows/workflows.js';

export interface RequestContext {
  sandbox: Sandbox;
  dialers: NetworkDialers;
  jobs: Jobs;
  workflows: Workflows;
  profiles: string[];
  shownProfile(name: string | undefined): ShownProfile;
  shellReports: ShellReports;
  shells: Pick<Shells, 'of' | 'adopt' | 'resolve' | 'start' | 'hooksFor'>;
  log: EventLog;
  sessions(): Session[];
  prepareSpareSession(): void;
  shutDown(why: string, who: string): void;
}

/** What the server does for each request, once the session's permissions have let it through. */
export type Handlers = {
  [M in Method]: (params: Params<M>, session: Session, narrow?: Narrow) => Result<M> | Promise<Result<M>>;
};

/** For a `run` from the command `job`: has the last word on the command, once all of it is known. */
type Narrow = (spec: JobSpec) => Promise<JobSpec>;
