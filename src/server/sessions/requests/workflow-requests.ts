import { FakeCmdError } from '../../../common/errors.js';
import { newId } from '../../../protocol/share/layout.js';
import type { Step } from '../../../protocol/messages/workflow/definition.js';
import { findCycles } from '../../../protocol/messages/workflow/graph.js';
import type { StepStatus } from '../../../protocol/messages/workflow/status.js';
import type { Permissions } from '../../access/permissions.js';
import { checkSteps } from '../../workflows/step-checker.js';
import type { Workflow } from '../../workflows/workflow.js';
import type { Handlers, RequestContext } from './types.js';

type WorkflowMethod =
  'workflow-check' | 'workflow-upload' | 'workflow-run' | 'workflow-status' | 'workflow-stop' | 'workflows';

/** The client checks this too, but can't be trusted to. With a cycle or an unknown name, a workflow would never end. */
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
  /** Prefixes this server's cursors. One from an earlier server counts other changes, so its client gets them all again. */
  const epoch = newId();
  const visible = (permissions: Permissions): Workflow[] =>
    workflows.list().filter(({ record }) => permissions.sees(record.owner));

  function find(permissions: Permissions, reference: string): Workflow {
    const exact = workflows.get(reference);
    const [only, other] =
      exact && permissions.sees(exact.record.owner)
        ? [exact]
        : visible(permissions).filter(({ record }) => reference && record.id.startsWith(reference));
    if (!only)
      throw new FakeCmdError(
        'not-found',
        `there is no workflow ${JSON.stringify(reference)}\nworkflow list shows them.`,
      );
    if (other) throw new FakeCmdError('usage', `more than one workflow begins with ${reference}\nGive more of its id.`);
    return only;
  }

  return {
    'workflow-check': async ({ steps }, { permissions }) => ({
      objections: (await checkSteps(permissions, context, epoch, steps)).objections.slice(0, 1000),
    }),
    async 'workflow-upload'({ workflow, offset, base64 }, { who }) {
      await workflows.upload(workflow, who, offset, Buffer.from(base64, 'base64'));
      return {};
    },
    async 'workflow-run'({ workflow: id, name, steps }, session) {
      refuseBadGraph(steps);
      const { home, granted, objections } = await checkSteps(session.permissions, context, id, steps);
      const [objection] = objections;
      if (objection) throw new FakeCmdError('refused', `${objection.step}: ${objection.message}`);
      session.requireOpen();
      await workflows.start({
        format: 1,
        id,
        name,
        owner: session.who,
        session: session.name,
        logOnServer: session.byFiles || undefined,
        submittedAt: new Date().toISOString(),
        home,
        steps: granted,
      });
      session.audit('command', { workflow: id, command: `workflow run ${name}` });
      return {};
    },
    'workflow-status'({ workflow: reference, cursor = '' }, { permissions }) {
      const { info, changes, statuses } = find(permissions, reference);
      const names = new Set(changes.slice(cursor.startsWith(epoch) ? Number(cursor.slice(epoch.length)) : 0));
      return workflows.whenSaved({
        info,
        steps: [...names].map((name) => statuses.get(name) as StepStatus),
        cursor: epoch + changes.length,
      });
    },
    'workflow-stop'({ workflow: reference }, session) {
      const workflow = find(session.permissions, reference);
      session.audit('signal', { workflow: workflow.record.id, signal: 'SIGTERM' });
      workflow.stop('the workflow was stopped');
      return workflows.whenSaved({});
    },
    workflows: (_params, { permissions }) =>
      workflows.whenSaved({ workflows: visible(permissions).map(({ info }) => info) }),
  };
}
