import { basename, dirname } from 'node:path';
import { FakeCmdError } from '../../protocol/errors.js';
import { jobKeys } from '../../protocol/session/identity.js';
import { newId } from '../../protocol/share/layout.js';
import { MOST_STEPS, PLAIN_NAME, type Step } from '../../protocol/workflow/definition.js';
import { problemsError, readYamlFile } from '../../protocol/yaml/document.js';
import { clientIdentity } from '../connection/identity.js';
import type { Shell } from '../shell/shell.js';
import { localPath } from '../transfer/local-files.js';
import { readWorkflow } from './file.js';
import { Uploads } from './uploads.js';

export interface Checked {
  name: string;
  steps: Step[];
  uploads: Uploads;
}

/** Reads a workflow and has the server look at it. Throws one error with all that either finds wrong. */
export async function checkWorkflow(shell: Shell, file: string): Promise<Checked> {
  const { value: written, problems } = await readYamlFile(file.startsWith('~') ? localPath(file) : file, readWorkflow);
  const uploads = new Uploads(dirname(localPath(file)));
  const keyOf = jobKeys(await clientIdentity());
  const steps: Step[] = [];
  for (const step of written.steps.slice(0, MOST_STEPS)) {
    const { field: _field, fields: _fields, ...plain } = step;
    const job = newId();
    const requires = plain.requires
      .filter((need) => PLAIN_NAME.test(need.step))
      .map(({ step: name, condition }) => ({ step: name, condition }));
    const files = await uploads.of(step);
    if (PLAIN_NAME.test(step.name))
      steps.push({ ...plain, job, key: keyOf(job).toString('hex'), requires, uploads: files });
  }
  try {
    const connection = await shell.connect();
    const byName = new Map(written.steps.map((step) => [step.name, step]));
    for (const { step, key, message } of (await shell.wait(connection.request('workflow-check', { steps })))
      .objections) {
      const { field, fields } = byName.get(step) ?? {};
      (fields?.[key] ?? field)?.complain(message.replaceAll('\n', '. '));
    }
  } catch (error) {
    if (!(error instanceof FakeCmdError)) throw error;
    if (problems.length === 0)
      throw new FakeCmdError(
        error.kind,
        `${file} reads well, but its runtimes and limits could not be checked: ${error.message}`,
      );
  }
  if (problems.length > 0) throw problemsError(file, problems);
  return { name: (written.name ?? basename(file)).slice(0, 256), steps, uploads };
}
