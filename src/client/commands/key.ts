import { JSON_OPTION } from '../../protocol/command-line/options.js';
import { publicKeyOf } from '../../protocol/session/identity.js';
import { clientIdentity } from '../connection/identity.js';
import { printValue } from './print.js';
import type { TableCommand } from './table-command.js';

export const KEY_COMMAND: TableCommand = {
  name: 'key',
  summary: "show this client's public key, for the server to authorize",
  since: '0.1.0',
  local: true,
  options: [JSON_OPTION],
  run: async (call) => printValue(call, 'key', publicKeyOf(await clientIdentity())),
};
