import { sleep } from '../../../common/async.js';
import { formatDuration } from '../../../common/units.js';
import type { Params, Result } from '../../../protocol/messages/requests.js';
import { printable } from '../../../common/printable.js';
import { hasEnded, type StepStatus, type WorkflowInfo } from '../../../protocol/messages/workflow/status.js';
import { screenSize } from '../../foreground/input-source.js';
import type { Shell } from '../../foreground/shell.js';
import { type Columns, tableLines } from '../../../common/table.js';
import { askEveryMs } from '../../connection/pace.js';

const POLL_MS = 250;
/** Where a table doesn't fit, these are shown first. */
const INTEREST: StepStatus['state'][] = ['running', 'failed', 'queued', 'waiting', 'skipped', 'cancelled', 'completed'];

export interface WorkflowStatus {
  info: WorkflowInfo;
  steps: StepStatus[];
}

function stateText({ state, status }: StepStatus): string {
  return state === 'failed' && status !== null ? `failed (${status})` : state;
}

export const STEP_COLUMNS: Columns<StepStatus> = {
  NAME: ({ name }) => name,
  STATE: stateText,
  JOB: ({ job }) => job?.slice(0, 8) ?? '',
  TIME: ({ wallSeconds }) => (wallSeconds === null ? '' : formatDuration(wallSeconds)),
  NOTE: ({ reason }) => reason ?? '',
};

export function headline({ id, name, state, ended, total }: WorkflowInfo): string {
  return printable(`workflow ${id.slice(0, 8)} (${name}): ${state}, ${ended} of ${total} jobs ended`);
}

function liveTable({ info, steps }: WorkflowStatus): string {
  const room = Math.max(1, screenSize().rows - 4);
  const shown = new Set(steps.toSorted((a, b) => INTEREST.indexOf(a.state) - INTEREST.indexOf(b.state)).slice(0, room));
  const rows = steps.filter((step) => shown.has(step));
  return [...tableLines(rows, STEP_COLUMNS), headline(info)].join('\n');
}

function changeLine(step: StepStatus): string {
  const detail = [step.job && `job ${step.job.slice(0, 8)}`, step.reason].filter(Boolean).join(': ');
  return `${printable(`${step.name}: ${stateText(step)}${detail && `, ${detail}`}`)}\n`;
}

function isNews(step: StepStatus, before: StepStatus | undefined): boolean {
  if (step.state === 'queued') return step.reason !== null && step.reason !== before?.reason;
  return before?.state !== step.state && (step.state === 'running' || hasEnded(step));
}

/** Waits for a workflow's end, showing a live table, a line for each step that starts or ends, or nothing. */
export async function follow(
  shell: Shell,
  reference: string,
  show: 'table' | 'lines' | 'nothing',
): Promise<WorkflowStatus> {
  const known = new Map<string, StepStatus>();
  let since: Params<'workflow-status'> = { workflow: reference };
  try {
    for (; ; await shell.wait(sleep(askEveryMs((await shell.connect()).route, POLL_MS)))) {
      const answer: Result<'workflow-status'> = await shell.request('workflow-status', since);
      const news = answer.steps.filter((step) => isNews(step, known.get(step.name)));
      for (const step of answer.steps) known.set(step.name, step);
      since = { workflow: answer.info.id, cursor: answer.cursor };
      if (show === 'lines' && news.length > 0) await shell.io.write('stdout', news.map(changeLine).join(''));
      if (answer.info.endedAt) return { info: answer.info, steps: [...known.values()] };
      if (show === 'table' && answer.steps.length > 0)
        shell.setActivity(liveTable({ info: answer.info, steps: [...known.values()] }));
    }
  } finally {
    shell.setActivity(undefined);
  }
}
