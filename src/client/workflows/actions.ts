import { printable } from '../../protocol/printable.js';
import { newId } from '../../protocol/share/layout.js';
import { printJson, printListing, printValue } from '../commands/print.js';
import type { Call } from '../commands/table-command.js';
import { shortTime } from '../jobs/print.js';
import { Interrupted } from '../shell/failures.js';
import { canUseTerminal } from '../shell/shell.js';
import { checkWorkflow } from './check.js';
import { STEP_COLUMNS, follow, headline, type Standing } from './follow.js';

async function printStanding(call: Call, { info, steps }: Standing): Promise<void> {
  // Elsewhere in JSON a `reason` is a word for programs, and text for a person is a `message`.
  const jobs = steps.map(({ reason, ...step }) => ({ ...step, message: reason }));
  if (call.options.has('json')) return printJson(call, { ...info, jobs });
  await printListing(call, { items: steps, columns: STEP_COLUMNS, none: '' });
  await call.shell.front.write('stdout', `${headline(info)}\nits jobs' folders are in ${printable(info.folder)}\n`);
}

export async function validate({ shell }: Call, file: string): Promise<void> {
  const { steps } = await checkWorkflow(shell, file);
  await shell.front.write(
    'stdout',
    `${printable(file)} is valid, with ${steps.length === 1 ? '1 job' : `${steps.length} jobs`}\n`,
  );
}

export async function run(call: Call, file: string): Promise<number | void> {
  const { shell, options } = call;
  const { name, steps, uploads } = await checkWorkflow(shell, file);
  const connection = await shell.connect();
  const workflow = newId();
  let offset = 0;
  for await (const piece of uploads.pieces()) {
    await shell.wait(connection.request('workflow-upload', { workflow, offset, base64: piece.toString('base64') }));
    offset += piece.length;
  }
  try {
    await shell.wait(connection.request('workflow-run', { workflow, name, steps }));
    shell.hasBackgroundJobs = true;
    if (options.has('detach')) return await printValue(call, 'id', workflow);
    const show = options.has('json')
      ? 'nothing'
      : canUseTerminal() && process.stdout.isTTY && shell.mode !== 'script'
        ? 'table'
        : 'lines';
    if (show === 'table') await shell.takeTerminal();
    if (show === 'lines') await shell.front.write('stdout', `workflow ${workflow} has started\n`);
    const standing = await follow(shell, workflow, show);
    await (show === 'lines'
      ? shell.front.write('stdout', `${headline(standing.info)}\n`)
      : printStanding(call, standing));
    return Number(standing.info.state !== 'completed');
  } catch (error) {
    const id = workflow.slice(0, 8);
    if (error instanceof Interrupted)
      shell.front.say(`the workflow goes on; workflow status ${id} shows it, and workflow stop ${id} ends it`);
    throw error;
  }
}

export async function list(call: Call): Promise<void> {
  const { workflows } = await call.shell.wait((await call.shell.connect()).request('workflows', {}));
  await printListing(call, {
    items: workflows,
    none: 'there are no workflows',
    columns: {
      ID: ({ id }) => id.slice(0, 8),
      STATE: ({ state }) => state,
      JOBS: ({ ended, total }) => `${ended}/${total}`,
      SINCE: ({ submittedAt, endedAt }) => shortTime(endedAt ?? submittedAt),
      NAME: ({ name }) => name,
    },
  });
}

export async function status(call: Call, workflow: string): Promise<void> {
  await printStanding(
    call,
    await call.shell.wait((await call.shell.connect()).request('workflow-status', { workflow })),
  );
}

export async function stop(call: Call, workflow: string): Promise<void> {
  await call.shell.wait((await call.shell.connect()).request('workflow-stop', { workflow }));
  await printStanding(call, await follow(call.shell, workflow, 'nothing'));
}
