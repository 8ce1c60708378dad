import { JSON_OPTION } from '../../protocol/command-line/options.js';
import type { TableCommand } from './table-command.js';

export const DOCTOR_COMMAND: TableCommand = {
  name: 'doctor',
  summary: 'check the shared folder and the server, with advice',
  since: '0.1.0',
  local: true,
  options: [JSON_OPTION],
  run: async (call) => (await import('../doctor/doctor.js')).doctor(call),
};
