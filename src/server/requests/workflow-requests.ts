import { mkdir, realpath } from 'node:fs/promises';
import { FakeCmdError } from '../../protocol/errors.js';
import { newId } from '../../protocol/share/layout.js';
import type { Step } from '../../protocol/workflow/definition.js';
import { findCycles } from '../../protocol/workflow/graph.js';
import type { StepStatus } from '../../protocol/workflow/status.js';
import type { Permit } from '../access/permit.js';
import { PRIVATE } from '../folder/trust.js';
import { Review } from '../workflows/review.js';
import type { GrantedStep } from '../workflows/store.js';
import type { Workflow } from '../workflows/workflow.js';
import type { Handlers, RequestContext } from './types.js';

type WorkflowMethod =
  'workflow-check' | 'workflow-upload' | 'workflow-run' | 'workflow-status' | 'workflow-stop' | 'workflows';

/** The client has checked this too, with line numbers. A workflow that it let through could never end. */
function refuseBadGraph(steps: Step[]): void {
  const names = new Set(steps.map(({ name }) => name));
  const distinct = names.size === steps.length && new Set(steps.map(({ job }) => job)).size === steps.length;
  const known = steps.every(({ requires }) => requires.every(({ step }) => names.has(step)));
  if (steps.length === 0 || !distinct || !known || findCycles(steps).length > 0) {
    throw new FakeCmdError(
      'refused',
      'a workflow needs jobs with names and ids of their own, which require only each other, in no cycle',
    );
  }
}

export function workflowRequests(context: RequestContext): Pick<Handlers, WorkflowMethod> {
  const { workflows } = context;
  /** A cursor counts changes, and each server counts its own. */
  const epoch = newId();
  const visible = (permit: Permit): Workflow[] => workflows.list().filter(({ record }) => permit.sees(record.owner));

  function find(permit: Permit, reference: string): Workflow {
    const exact = workflows.get(reference);
    const [only, other] =
      exact && permit.sees(exact.record.owner)
        ? [exact]
        : visible(permit).filter(({ record }) => reference && record.id.startsWith(reference));
    if (!only)
      throw new FakeCmdError(
        'not-found',
        `there is no workflow ${JSON.stringify(reference)}\nworkflow list shows them.`,
      );
    if (other) throw new FakeCmdError('usage', `more than one workflow begins with ${reference}\nGive more of its id.`);
    return only;
  }

  async function review(
    permit: Permit,
    id: string,
    steps: Step[],
  ): Promise<{ home: string; granted: GrantedStep[] } & Pick<Review, 'objections'>> {
    await mkdir(permit.ownFolder, { recursive: true, mode: PRIVATE });
    const home = await realpath(permit.ownFolder);
    const reviewer = new Review(permit, home, context);
    const granted = [];
    for (const step of steps) granted.push(await reviewer.grant(id, step));
    return { home, granted: granted.filter((step) => step !== undefined), objections: reviewer.objections };
  }

  return {
    'workflow-check': async ({ steps }, { permit }) => ({
      objections: (await review(permit, epoch, steps)).objections.slice(0, 1000),
    }),
    async 'workflow-upload'({ workflow, offset, base64 }, { who }) {
      await workflows.upload(workflow, who, offset, Buffer.from(base64, 'base64'));
      return {};
    },
    async 'workflow-run'({ workflow: id, name, steps }, session) {
      refuseBadGraph(steps);
      const {
        home,
        granted,
        objections: [objection],
      } = await review(session.permit, id, steps);
      if (objection) throw new FakeCmdError('refused', `${objection.step}: ${objection.message}`);
      if (!session.open) throw new FakeCmdError('refused', 'the session has closed');
      await workflows.start({
        format: 1,
        id,
        name,
        owner: session.who,
        session: session.name,
        submittedAt: new Date().toISOString(),
        home,
        steps: granted,
      });
      session.audit('command', { workflow: id, command: `workflow run ${name}` });
      return {};
    },
    'workflow-status'({ workflow: reference, cursor = '' }, { permit }) {
      const { info, changes, statuses } = find(permit, reference);
      const names = new Set(changes.slice(cursor.startsWith(epoch) ? Number(cursor.slice(epoch.length)) : 0));
      return {
        info,
        steps: [...names].map((name) => statuses.get(name) as StepStatus),
        cursor: epoch + changes.length,
      };
    },
    'workflow-stop'({ workflow: reference }, session) {
      const workflow = find(session.permit, reference);
      session.audit('signal', { workflow: workflow.record.id, signal: 'SIGTERM' });
      workflow.stop('the workflow was stopped');
      return {};
    },
    workflows: (_params, { permit }) => ({ workflows: visible(permit).map(({ info }) => info) }),
  };
}
