import { posix } from 'node:path';
import { LABEL_VARIABLES } from '../../protocol/messages/shell-state.js';
import { printable } from '../../common/printable.js';
import type { Connection } from '../connection/connection.js';

const MAX_PART_LENGTH = 30;

function fitted(text: string): string {
  const characters = Array.from(printable(text));
  return characters.length > MAX_PART_LENGTH
    ? `…${characters.slice(1 - MAX_PART_LENGTH).join('')}`
    : characters.join('');
}

function folderName(cwd: string, home: string | undefined): string {
  return home && home !== '/' && `${cwd}/`.startsWith(`${home}/`) ? `~${cwd.slice(home.length)}` : cwd;
}

/** What stands before the prompt: `(venv) <strict> ~/project `. Each part is left out while it is as at the start. */
export function promptLabel({ snapshot, cwdAndEnv, profile, server }: Connection, home: string | undefined): string {
  const { bashrc, lines } = snapshot.state ?? {};
  const env = Object.fromEntries(
    LABEL_VARIABLES.map((name) => [name, (lines && name in lines.env ? lines : bashrc)?.env[name]]),
  );
  const venv = env['VIRTUAL_ENV'] && (env['VIRTUAL_ENV_PROMPT'] || posix.basename(env['VIRTUAL_ENV']));
  const environments = [venv && venv.trim().replace(/^\((.*)\)$/, '$1'), env['CONDA_DEFAULT_ENV']];
  const parts = [
    ...environments.map((name) => name && `(${fitted(name)})`),
    profile && `<${fitted(profile)}>`,
    cwdAndEnv.cwd !== server.cwd && cwdAndEnv.cwd && fitted(folderName(cwdAndEnv.cwd, home)),
  ];
  return parts.map((part) => (part ? `${part} ` : '')).join('');
}
