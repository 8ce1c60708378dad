import { FakeCmdError } from '../../../common/errors.js';
import { jobLabel } from '../../../protocol/messages/requests.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import type { Permissions } from '../../access/permissions.js';
import type { Job } from '../../jobs/job.js';
import type { Recipe } from '../../jobs/recipe.js';

/** What it takes to repeat a job, or a refusal if this key can't. */
export async function recipeFor(permissions: Permissions, { info, record, storage }: Job): Promise<Recipe> {
  permissions.require('run');
  // An operator's variables and shell functions are in no list, and would run with an admin's rights and secrets.
  if (record.confinement && info.owner !== permissions.principal.name) {
    throw new FakeCmdError(
      'refused',
      `${jobLabel(info)} was confined to the rights of ${info.owner}, so only that key can repeat it\n` +
        'To run its command with your own rights, use job start.',
    );
  }
  const recipe = await storage.recipe();
  if (recipe) return recipe;
  throw new FakeCmdError(
    'failed',
    `the options of ${jobLabel(info)} were not kept, so it can't be repeated\n` +
      'They are kept for job start and for commands that were left in the background, since version 0.3.0. Use job start.',
  );
}

/** The command that repeats a job. Of `given`, which is the request's own spec, only the secrets count. */
export async function specToRerun(permissions: Permissions, job: Job, given: JobSpec): Promise<JobSpec> {
  const { command: _placeholder, secrets, ...others } = given;
  const [other] = Object.keys(others);
  if (other) throw new FakeCmdError('usage', `a job is repeated with its own options, so ${other} can't be given`);
  const { spec, secretNames } = await recipeFor(permissions, job);
  const missing = secretNames.find((name) => !Object.hasOwn(secrets ?? {}, name));
  if (missing) throw new FakeCmdError('usage', `${jobLabel(job.info)} needs its secret ${missing} again`);
  // A relative folder would mean another one if the server has since been started elsewhere.
  return { ...spec, cwd: spec.cwd?.startsWith('/') ? spec.cwd : (job.info.cwd ?? spec.cwd), secrets };
}
