import type { CwdAndEnv } from '../../protocol/messages/spec.js';
import { REPLACEMENT, encodeBytes } from '../../common/raw-bytes.js';
import { oldServerChanges } from '../connection/raw-requests.js';
import type { Call, TableCommand } from './table-command.js';
import { FakeCmdError } from '../../common/errors.js';

/** A server without `raw-bytes` reports U+FFFD for a byte that the shell made, as from `$'\xe9'` or a wildcard. */
function refuseReplacedBytes(line: string, before: CwdAndEnv, { cwd, env = {} }: CwdAndEnv): void {
  if (`${line}${JSON.stringify(before)}`.includes(REPLACEMENT)) return;
  if (cwd?.includes(REPLACEMENT)) throw oldServerChanges("that folder's name");
  for (const [name, value] of Object.entries(env))
    if (value?.includes(REPLACEMENT)) throw oldServerChanges(`the variable ${name}`);
}

async function run({ shell, text }: Call): Promise<number> {
  const connection = await shell.connect();
  // The folder and variables change only after the wait, so a `cd` given up with Ctrl-C has no effect later.
  const { cwdAndEnv: place, profile } = connection;
  const report = shell.session?.newReport({ command: { kind: 'line', line: text } });
  const shellState =
    report === undefined ? undefined : { ...connection.snapshot.forServer(connection.supports('live-shell')), report };
  const interactive = shellState && shell.mode === 'prompt';
  const answer = await shell.request('adjust', { line: text, place, profile, shellState, interactive });
  if (!connection.supports('raw-bytes')) refuseReplacedBytes(text, connection.cwdAndEnv, answer.place);
  connection.cwdAndEnv = answer.place;
  if (answer.report) shell.session?.apply(answer.report);
  await shell.io.write('stdout', encodeBytes(answer.output));
  await shell.io.write('stderr', encodeBytes(answer.errors));
  if (answer.status !== 0) shell.io.showFailure?.({ status: answer.status, signal: null });
  return answer.status;
}

const common = { since: '0.1.0', takes: 'shell-words', run } as const;

export const SHELL_STATE_COMMANDS: TableCommand[] = [
  { ...common, name: 'cd', operands: '[FOLDER]', summary: "change this session's folder", completes: 'folders' },
  { ...common, name: 'export', operands: 'NAME=VALUE...', summary: 'set variables for this session' },
  { ...common, name: 'unset', operands: 'NAME...', summary: 'remove variables for this session' },
  {
    name: 'profile',
    operands: '[NAME]',
    summary: "show or change this session's profile",
    since: '0.1.0',
    promptOnly: true,
    async run({ shell, operands: [name] }) {
      const { session } = shell;
      if (!session) throw new FakeCmdError('usage', 'profile works only at the prompt, or with --keep-state');
      if (name === undefined) return shell.io.write('stdout', `${session.profile ?? "(the server's default)"}\n`);
      (await shell.wait(session.prepareProfile(name)))();
      return session.showBashrcOutput();
    },
  },
];
