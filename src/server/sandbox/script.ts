// The text that the shell inside a container runs in order to become the command.
import { userInfo } from 'node:os';
import { resolve } from 'node:path';
import { FakeCmdError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/job/quantities.js';
import { type Command, type JobSpec, shellWord } from '../../protocol/job/spec.js';
import type { StartScript } from './drivers/types.js';
import { findProgram, requireProgram, SH } from './system/programs.js';
import type { SandboxSettings } from './types.js';

/** Linux takes 128 KiB for one argument or variable, its final NUL included. */
const MAX_WORD_BYTES = 2 ** 17 - 1;
const MAX_LINE_BYTES = 2 ** 20;
/** Pieces of a long line: whole characters, of at most four bytes each. */
const LINE_PIECE = /[^]{1,32000}/gu;
/** Names that a shell can't export, such as bash's exported functions, or keeps for itself. */
const NOT_EXPORTABLE = /\W|^\d|^(OPTIND|E?UID|PPID|SHELLOPTS|BASHOPTS|BASH_VERSINFO)$/;

export const NO_FOLDER = 'fake-cmd:no-folder';

/** The programs that a script names. */
export interface Programs {
  shell: string;
  loginShell: string;
  env: string;
}

function accountShell(): string | null {
  try {
    return userInfo().shell;
  } catch {
    return null;
  }
}

export async function findPrograms({ environment }: SandboxSettings): Promise<Programs> {
  const [shell = SH, env] = await Promise.all([findProgram('bash'), requireProgram('env', 'coreutils')]);
  const login = environment['SHELL'] || accountShell();
  return { shell, env, loginShell: login && !/\/(nologin|false)$/.test(login) ? login : shell };
}

export function workingFolder(spec: JobSpec, { startFolder }: SandboxSettings): string {
  return resolve(startFolder, spec.cwd ?? '.');
}

function refuseOver(limit: number, what: string, text: string): void {
  const bytes = Buffer.byteLength(text);
  if (bytes <= limit) return;
  throw new FakeCmdError(
    'refused',
    `${what} has ${bytes} bytes, and the limit is ${formatSize(limit)}\nPut the text in a file, or send it as input.`,
  );
}

function lineArgv(line: string, shell: string): string[] {
  refuseOver(MAX_LINE_BYTES, 'the command line', line);
  // A shell would take a leading sign for an option.
  const text = /^[-+]/.test(line) ? ` ${line}` : line;
  if (Buffer.byteLength(text) <= MAX_WORD_BYTES) return [shell, '-c', text];
  const pieces = text.match(LINE_PIECE) ?? [];
  const joined = pieces.map((_, index) => `\${${index + 1}}`).join('');
  return [shell, '-c', `eval "set --; ${joined}"`, shell, ...pieces];
}

function commandArgv(command: Command, programs: Programs): string[] {
  if (command.kind === 'login') return [programs.loginShell, '-l'];
  if (command.kind === 'line') return lineArgv(command.line, command.shell ?? programs.shell);
  command.argv.forEach((word) => refuseOver(MAX_WORD_BYTES, 'an argument', word));
  return command.argv;
}

function variables(spec: JobSpec, settings: SandboxSettings): { name: string; assignment: string }[] {
  const term = spec.terminal && { TERM: spec.terminal.term || 'xterm', COLUMNS: null, LINES: null };
  // PWD is left to `cd`.
  const all = { ...settings.environment, ...term, ...spec.env, ...spec.secrets, PWD: null };
  return Object.entries<string | null | undefined>(all).flatMap(([name, value]) => {
    if (typeof value !== 'string') return [];
    refuseOver(MAX_WORD_BYTES, `the variable ${name}`, `${name}=${value}`);
    return { name, assignment: `${name}=${value}` };
  });
}

/** Throws a refusal if the command is larger than the system takes. */
export function startScript(spec: JobSpec, settings: SandboxSettings, programs: Programs): StartScript {
  const argv = commandArgv(spec.command, programs);
  const all = variables(spec, settings);
  const exported = all.filter(({ name }) => !NOT_EXPORTABLE.test(name));
  const others = all.filter(({ name }) => NOT_EXPORTABLE.test(name));
  // Those go through the argv of `env`, which anyone can read.
  const secret = others.find(({ name }) => Object.hasOwn(spec.secrets ?? {}, name));
  if (secret)
    throw new FakeCmdError('refused', `the shell keeps the name ${secret.name} for itself\nRename the secret.`);
  // `env` would take a program with `=` in its name for a variable.
  const throughEnv = others.length > 0 && !argv[0]?.includes('=');
  const prefix = throughEnv ? [programs.env, '--', ...others.map(({ assignment }) => assignment)] : [];
  const setUp = [
    ...(spec.terminal ? [`stty iutf8 ${spec.terminal.echo ? 'echo' : '-echo'} || exit`] : []),
    `cd ${shellWord(workingFolder(spec, settings))} 2>/dev/null || { echo ${NO_FOLDER} >&2; exit 1; }`,
    'unset PATH OLDPWD SHLVL',
    'export PWD',
    ...exported.map(({ assignment }) => `export ${shellWord(assignment)}`),
  ];
  return { setUp: setUp.join('\n'), exec: `exec ${[...prefix, ...argv].map(shellWord).join(' ')}` };
}
