import { publicKeyOf } from '../../protocol/session/identity.js';
import { clientIdentity } from '../connection/identity.js';
import { JSON_OPTION } from './options.js';
import { printValue } from './print.js';
import type { TableCommand } from './table-command.js';

export const KEY_COMMAND: TableCommand = {
  name: 'key',
  usage: '[--json]',
  summary: "show this client's public key, for the server's owner to authorize",
  since: '0.1.0',
  local: true,
  options: [JSON_OPTION],
  run: async (call) => printValue(call, 'key', publicKeyOf(await clientIdentity())),
};
