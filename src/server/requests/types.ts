import type { Method, Params, Result } from '../../protocol/messages/requests.js';
import type { EventLog } from '../event-log.js';
import type { Jobs } from '../jobs/jobs.js';
import type { Sandbox } from '../sandbox/types.js';
import type { Session } from '../sessions/session.js';
import type { Workflows } from '../workflows/workflows.js';

export interface RequestContext {
  sandbox: Sandbox;
  jobs: Jobs;
  workflows: Workflows;
  profiles: string[];
  log: EventLog;
  sessions(): Session[];
  shutDown(why: string, who: string): void;
}

/** What the server does for each request, once the session's permit has let it through. */
export type Handlers = { [M in Method]: (params: Params<M>, session: Session) => Result<M> | Promise<Result<M>> };
