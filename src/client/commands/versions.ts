import { JSON_OPTION } from '../../protocol/command-line/options.js';
import { VERSION } from '../../protocol/version.js';
import { printValue } from './print.js';
import type { TableCommand } from './table-command.js';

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

export const VERSION_COMMANDS: TableCommand[] = [
  {
    name: 'ls-server-version',
    summary: "show the server's version",
    // However old the server is, it may be asked how old.
    since: '0.0.0',
    options: [JSON_OPTION],
    run: async (call) => printValue(call, 'version', (await call.shell.connect()).server.version),
  },
  {
    name: 'ls-client-version',
    summary: "show this client's version",
    since: '0.1.0',
    local: true,
    options: [JSON_OPTION],
    run: (call) => printValue(call, 'version', VERSION),
  },
  strictSwitch('version_strict_on', true, 'refuse what the server is too old for (the default)'),
  strictSwitch('version_strict_off', false, 'warn of what the server is too old for, and try it'),
];
