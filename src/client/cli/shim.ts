import { basename } from 'node:path';
import { isatty } from 'node:tty';
import { FakeCmdError } from '../../common/errors.js';
import { exactVariable } from '../../common/exact-system.js';
import type { CommandTask } from '../foreground/run.js';
import type { Target } from '../foreground/shell.js';

export interface Shim {
  target: Target;
  task: CommandTask;
}

/** The names of the shims that led to this command, joined by `/`. It detects a shim that would call itself. */
const TRAIL = 'FAKE_CMD_SHIMS';

/** What to do if the client was started through a link with another program's name. */
export function asShim(calledAs: string, argv: string[]): Shim | undefined {
  const program = basename(calledAs);
  if (program.includes('fake-cmd')) return undefined;
  const dir = exactVariable('FAKE_CMD_DIR');
  if (!dir)
    throw new FakeCmdError(
      'usage',
      `${program} is a link to fake-cmd-client, which needs FAKE_CMD_DIR\nSet it to the shared folder of the server that is to run ${program}.`,
    );
  const trail = exactVariable(TRAIL)?.split('/') ?? [];
  if (trail.includes(program)) {
    throw new FakeCmdError(
      'refused',
      `${program} on the server is itself a link to fake-cmd-client, and would call itself\nStart the server with a PATH in which the real ${program} comes first.`,
    );
  }
  const command = { kind: 'argv' as const, argv: [program, ...argv] };
  return {
    target: { dir },
    task: {
      kind: 'command',
      spec: { command, env: { [TRAIL]: [...trail, program].join('/') } },
      pty: isatty(0) && isatty(1),
    },
  };
}
