import { FakeCmdError } from '../../protocol/errors.js';
import { canUseTerminal, type Shell } from '../shell/shell.js';
import type { TableCommand } from './table-command.js';

async function ask(shell: Shell, warning: string): Promise<string | undefined> {
  if (shell.nextScriptLine) return shell.nextScriptLine();
  if (!canUseTerminal()) return undefined;
  const { readAnswer } = await import('../prompt/read-line.js');
  const terminal = await shell.takeTerminal();
  terminal.say(warning);
  return readAnswer(terminal, 'Type YES to go on: ');
}

export const SHUTDOWN_COMMAND: TableCommand = {
  name: 'server_shutdown',
  summary: 'end every command and session, and the server',
  since: '0.1.0',
  options: [{ flag: 'yes', help: 'do not ask' }],
  async run({ shell, options }) {
    const connection = await shell.connect();
    const warning = `this ends every command and session on ${connection.server.host}, and the server`;
    if (!options.has('yes') && (await ask(shell, warning))?.trim() !== 'YES') {
      throw new FakeCmdError('failed', 'the server was left running\nTo stop it, answer YES or give --yes.');
    }
    await shell.wait(connection.request('shutdown', {}));
    shell.leaving = true;
    shell.front.say('the server is shutting down');
  },
};
