import { Flag, JSON_FLAG } from '../../common/command-line.js';
import { VERSION } from '../../protocol/version.js';
import { printValue } from './print.js';
import type { Call, TableCommand } from './table-command.js';
import { publicKeyOf } from '../../protocol/session/identity.js';
import { clientIdentity } from '../connection/trust.js';
import { FakeCmdError } from '../../common/errors.js';
import { confirm } from './confirm.js';

function strictSwitch(name: string, strict: boolean, summary: string): TableCommand {
  return {
    name,
    summary,
    since: '0.1.0',
    local: true,
    run({ shell }) {
      shell.versionStrict = strict;
    },
  };
}

export const SERVER_COMMANDS: TableCommand[] = [
  {
    name: 'key',
    summary: "show this client's public key, for the server to authorize",
    since: '0.1.0',
    local: true,
    needsNoFolder: true,
    options: [JSON_FLAG],
    run: async (call) => printValue(call, 'key', publicKeyOf(await clientIdentity())),
  },
  {
    name: 'ls-server-version',
    summary: "show the server's version",
    // Any server may be asked for its version.
    since: '0.0.0',
    options: [JSON_FLAG],
    run: async (call) => printValue(call, 'version', (await call.shell.connect()).server.version),
  },
  {
    name: 'ls-client-version',
    summary: "show this client's version",
    since: '0.1.0',
    local: true,
    needsNoFolder: true,
    options: [JSON_FLAG],
    run: (call) => printValue(call, 'version', VERSION),
  },
  strictSwitch('version_strict_on', true, 'refuse what the server is too old for (the default)'),
  strictSwitch('version_strict_off', false, 'warn of what the server is too old for, and try it'),
  {
    name: 'server_shutdown',
    summary: 'end every command and session, and the server',
    since: '0.1.0',
    options: [new Flag('--yes', 'do not ask')],
    async run({ shell, options }: Call<{ yes?: boolean }>) {
      const connection = await shell.connect();
      const warning = `this ends every command and session on ${connection.server.host}, and the server`;
      if (!options.yes && !(await confirm(shell, warning))) {
        throw new FakeCmdError('failed', 'the server was left running\nTo stop it, answer YES or give --yes.');
      }
      await shell.request('shutdown', {});
      shell.leaving = true;
      shell.io.say('the server is shutting down');
    },
  },
];
