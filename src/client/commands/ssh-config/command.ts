import { Flag } from '../../../common/command-line.js';
import { JOB_FLAGS } from '../job-options.js';
import type { TableCommand } from '../table-command.js';
import { keptAsWritten } from '../written-options.js';

/** The options of `cmd` that are about a shell or its output. Over ssh, those are the client's business. */
const NOT_FOR_SSH = ['exec', 'encoding', 'reader', 'platform'];

/** The options that every command over ssh can be given. */
const SSH_JOB_FLAGS = JOB_FLAGS.filter((flag) => !NOT_FOR_SSH.includes(flag.name()));

export const SSH_CONFIG_COMMAND: TableCommand = {
  name: 'ssh-config',
  operands: '[NAME]',
  summary: 'print a Host block with which ssh and editors reach the server',
  since: '0.1.0',
  local: true,
  options: [
    new Flag('--install', 'add it to ~/.ssh/config, or replace it there'),
    new Flag('--remove', 'take it out of ~/.ssh/config'),
    ...SSH_JOB_FLAGS.map(keptAsWritten),
  ],
  run: async (call) => (await import('./run.js')).sshConfig(call, SSH_JOB_FLAGS, NOT_FOR_SSH),
};
