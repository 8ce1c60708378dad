import { resolve } from 'node:path';
import { sleep } from '../../../common/async.js';
import { FakeCmdError } from '../../../common/errors.js';
import { jobLabel, type Params } from '../../../protocol/messages/requests.js';
import type { Jobs } from '../../jobs/jobs.js';
import type { Trust } from '../../lock/trust.js';
import type { Findings, QueuedJob } from '../../restart/messages.js';
import { describeChanges } from '../../restart/options.js';
import type { Proposal, Restarts } from '../../restart/restarts.js';
import { readLog } from '../../state/server-log.js';
import type { Session } from '../session.js';
import type { Handlers } from './types.js';

const LOG_POLL_MS = 200;
/** A client that has stopped following can't say so, and its request is dropped after this long. */
const LOG_WAIT_MS = 20_000;

export interface ServerRequestContext {
  /** Undefined in a server that another program has embedded. */
  restarts: Restarts | undefined;
  /** The id in server.json. */
  serverId: string;
  /** The server's private folder. */
  state: string;
  trust(): Trust;
  hostAllowed: boolean;
  jobs: Jobs;
  stopForRestart(why: string, who: string): void;
}

function review(before: Findings, after: Findings, ownsFolder: boolean): string[] {
  if (before.trust === 'folder' && after.trust === 'owner' && !ownsFolder) {
    throw new FakeCmdError(
      'refused',
      "without --trust-folder only the server's own user gets in, and this client can't show that it is that user, so it would be locked out\n" +
        'Authorize its key first: cmd --profile host -- fake-cmd-server DIR authorize KEY --name NAME --role admin',
    );
  }
  return before.hostAllowed && !after.hostAllowed
    ? ['the new settings rule out the profile host, so server_restart can change no option after this, nor undo it']
    : [];
}

/** One job for each different demand, since a queue may hold thousands. */
function queuedJobs(jobs: Jobs): QueuedJob[] {
  const demands = new Map<string, QueuedJob>();
  for (const { info, record, inServerQueue } of jobs.list()) {
    if (!inServerQueue || record.lifetime !== 'detached') continue;
    const demand = { limits: record.spec?.limits, profile: record.spec?.profile, confinement: record.confinement };
    demands.set(JSON.stringify(demand), { label: jobLabel(info), ...demand });
  }
  return [...demands.values()];
}

type ServerMethod = 'restart-check' | 'restart' | 'server-log';

export function serverRequests(context: ServerRequestContext): Pick<Handlers, ServerMethod> {
  const { serverId, state, jobs, stopForRestart } = context;
  const logReaders = new WeakSet<Session>();

  function requireRestarts(): Restarts {
    if (context.restarts) return context.restarts;
    throw new FakeCmdError(
      'refused',
      "this server runs inside another program, through the library, so it can't restart itself\nRestart that program, or serve the folder with fake-cmd-server.",
    );
  }

  function proposalOf({ changes, cwd = '.', ownsFolder }: Params<'restart-check'>, session: Session): Proposal {
    // Any option could undo a confinement: --config and --profile directly, and --drop or a limit in other ways.
    if (changes.length > 0 && !context.hostAllowed) {
      throw new FakeCmdError(
        'refused',
        "only a key that may use the profile host can change an option, and this server's profiles let no key use it\n" +
          "Have the server's owner change the option on its machine. Without options, server_restart reads the config file anew.",
      );
    }
    return {
      changes,
      cwd: resolve(session.permissions.startFolder, cwd),
      queued: queuedJobs(jobs),
      review(findings) {
        session.requireOpen();
        if (session.byFiles && findings.transport === 'in-place')
          throw new FakeCmdError(
            'refused',
            "with --transport in-place this client, which connects by whole files, would be locked out\nChange that option on the server's machine.",
          );
        return review({ ...context, trust: context.trust() }, findings, ownsFolder);
      },
    };
  }

  /** The session audits only errors of the kind `refused`, and a bad option is of another. */
  function auditRefusal(session: Session, request: ServerMethod, error: unknown): never {
    if (error instanceof FakeCmdError && error.kind !== 'refused')
      session.audit('refusal', { request, message: error.message.split('\n')[0] });
    throw error;
  }

  return {
    async 'restart-check'(params, session) {
      const warnings = await requireRestarts()
        .check(proposalOf(params, session))
        .catch((error: unknown) => auditRefusal(session, 'restart-check', error));
      const ending = jobs
        .list()
        .filter(({ info, record }) => info.state === 'running' && record.lifetime !== 'detached');
      return { ending: ending.length, warnings };
    },
    async restart(params, session) {
      const restarts = requireRestarts();
      const outcome = await restarts.outcomeOf(params.restart);
      if (outcome) return { failure: outcome.failure, warnings: outcome.warnings };
      if (params.server !== serverId) {
        throw new FakeCmdError(
          'refused',
          'the server was replaced meanwhile, by another restart or a new start, and the present one does not come from this request\nserver_log shows what happened. Give the command again if you still want it.',
        );
      }
      const isNew = await restarts
        .accept(params.restart, session.who, proposalOf(params, session))
        .catch((error: unknown) => auditRefusal(session, 'restart', error));
      if (isNew) {
        const options = describeChanges(params.changes);
        session.audit('restart', { restart: params.restart, options });
        stopForRestart(`a restart was asked by session ${session.name}${options && `, with ${options}`}`, session.who);
      }
      // The client asks again, and the next server answers.
      return new Promise(() => {});
    },
    async 'server-log'({ cursor }, session) {
      if (!cursor || !logReaders.has(session)) session.audit('server-log', {});
      logReaders.add(session);
      for (let waited = 0; ; waited += LOG_POLL_MS) {
        const page = await readLog(state, cursor);
        session.requireOpen();
        if (!cursor || page.lines.length > 0 || page.skipped || waited >= LOG_WAIT_MS) return page;
        await sleep(LOG_POLL_MS);
        if (!session.open) return page;
      }
    },
  };
}
