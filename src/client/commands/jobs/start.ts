import { FakeCmdError } from '../../../common/errors.js';
import { exactVariable } from '../../../common/exact-system.js';
import { printable } from '../../../common/printable.js';
import { parseFrom } from '../../../common/units.js';
import { jobLabel, MOST_AFTER, type JobInfo } from '../../../protocol/messages/requests.js';
import type { Command } from '../../../protocol/messages/spec.js';
import type { Submitted, SubmitSettings } from '../../connection/connection.js';
import { terminalLikeOurs } from '../../foreground/input-source.js';
import type { Shell } from '../../foreground/shell.js';
import { warnOfUnreadInput } from '../../foreground/unread-input.js';
import { jobSpecFrom, type JobOptions } from '../job-options.js';
import { printValue } from '../print.js';
import type { Call } from '../table-command.js';
import { findAll } from './source.js';
import { secondsUntil } from './start-time.js';

const MAX_NAME_LENGTH = 128;

/** The options that `job start` and `job rerun` share. */
interface SubmitOptions {
  name?: string;
  at?: string;
  after?: string[];
}

interface StartOptions extends JobOptions, SubmitOptions {
  pty?: boolean;
  killDisabled?: boolean;
}

function parseName(text: string): string {
  if (text && text.length <= MAX_NAME_LENGTH && !text.startsWith('-')) return text;
  throw new FakeCmdError('usage', `expected 1 to ${MAX_NAME_LENGTH} characters that don't begin with -`);
}

function delayOf(at: string | undefined): number | undefined {
  return at === undefined ? undefined : parseFrom('--at', (text) => secondsUntil(text, new Date()), at);
}

/** A name after `--after` means the job that has it now, whichever job gets it later. */
async function settingsFrom(shell: Shell, { name, at, after = [] }: SubmitOptions): Promise<SubmitSettings> {
  const settings = {
    name: name === undefined ? undefined : parseFrom('--name', parseName, name),
    delaySeconds: delayOf(at),
  };
  if (after.length === 0) return settings;
  if (after.length > MOST_AFTER)
    throw new FakeCmdError('usage', `--after: a job can wait for ${MOST_AFTER} others at most, not ${after.length}`);
  return { ...settings, after: (await findAll(shell, after)).map(({ info }) => info.id) };
}

async function announce(call: Call, submitting: Promise<Submitted>, name: string | undefined): Promise<void> {
  const { shell } = call;
  shell.hasBackgroundJobs = true;
  const { id, sameName } = await shell.wait(submitting);
  if (sameName && name !== undefined) {
    shell.io.say(
      `warning: job ${sameName.slice(0, 8)} is also named ${printable(name)}, and has not ended\n` +
        'The name now means the new job. Use the id for the other one.',
    );
  }
  await printValue(call, 'id', id);
}

export async function start(call: Call<StartOptions>): Promise<void> {
  const { shell, options } = call;
  const spec = await jobSpecFrom(options, call.command as Command);
  spec.killDisabled = options.killDisabled ?? false;
  const settings = await settingsFrom(shell, options);
  const connection = await shell.connect();
  if (options.pty) Object.assign(spec, { input: true, terminal: terminalLikeOurs(true, shell.modesFor(connection)) });
  if (shell.session?.givesTerminal) spec.interactive = true;
  warnOfUnreadInput(shell, 'first send it to a file, with: fake-cmd-client DIR -- "cat >FILE"');
  await announce(call, connection.submit(spec, settings), settings.name);
}

/** Takes a secret from the client's environment, as `job start` does, or else from a person at the terminal. */
async function secretAgain(shell: Shell, job: JobInfo, name: string): Promise<string> {
  const own = exactVariable(name);
  if (own !== undefined) return own;
  if (shell.isInteractive) {
    const { readSecret } = await import('../../terminal/editor/read-secret.js');
    const typed = await readSecret(await shell.takeTerminal(), `Secret ${name} (not shown): `);
    if (typed) return typed;
  }
  throw new FakeCmdError(
    'usage',
    `${jobLabel(job)} had the secret ${name}, which is not kept\n` +
      `Set ${name} in the client's environment, or type it when job rerun asks at a terminal.`,
  );
}

export async function rerun(call: Call<SubmitOptions & Pick<JobOptions, 'secret'>>, reference: string): Promise<void> {
  const { shell, options } = call;
  const { secrets: given = {} } = await jobSpecFrom({ secret: options.secret }, { kind: 'login' });
  const settings = await settingsFrom(shell, options);
  const { info, secretNames = [] } = await shell.request('find', { job: reference, rerun: true });
  const secrets = Object.entries(given);
  for (const name of secretNames) secrets.push([name, await secretAgain(shell, info, name)]);
  const name = settings.name ?? info.name ?? undefined;
  // The time for `--at` is worked out again, since typing a secret takes a while.
  const again = { ...settings, name, delaySeconds: delayOf(options.at) };
  const connection = await shell.connect();
  await announce(
    call,
    connection.rerun(info.id, secrets.length > 0 ? Object.fromEntries(secrets) : undefined, again),
    name,
  );
  if (info.after && !settings.after)
    shell.io.say(`${jobLabel(info)} had --after, which is not repeated: the new job waits for no other`);
}
