// The text that the shell inside a container runs in order to become the command.

import { basename } from 'node:path';
import { FakeCmdError } from '../../common/errors.js';
import { encodeBytes } from '../../common/raw-bytes.js';
import { MAX_LINE_BYTES, MAX_WORD_BYTES, refuseOver } from '../../protocol/messages/sizes.js';
import { type JobSpec, shellWord } from '../../protocol/messages/spec.js';
import { FLAGS, SPECIAL_CHARACTERS, type TerminalModes } from '../../protocol/messages/terminal-modes.js';
import type { StartScript } from './drivers/types.js';
import { OPEN_BACK_CHANNEL } from './streams/back-channel.js';
import { account } from './system/account.js';
import { findProgram, requireProgram, SH } from './system/programs.js';
import type { SandboxSettings } from './types.js';

/** Pieces of a long line: whole characters, of at most four bytes each. */
const LINE_PIECE = /[^]{1,32000}/gu;
/** Names that a shell can't export, such as bash's exported functions, or keeps for itself. */
const NOT_EXPORTABLE = /\W|^\d|^(OPTIND|E?UID|PPID|SHELLOPTS|BASHOPTS|BASH_VERSINFO)$/;

/** There is no address to give. Programs know an ssh session by these, and bash then reads ~/.bashrc. */
const SSHD_VARIABLES = { SSH_CLIENT: '127.0.0.1 0 22', SSH_CONNECTION: '127.0.0.1 0 127.0.0.1 22' };

export const NO_FOLDER = 'fake-cmd:no-folder';

/** The programs that a script names. */
export interface Programs {
  shell: string;
  loginShell: string;
  env: string;
}

/** Where a script runs. */
export interface ScriptContext {
  folder: string;
  /** The profile's. */
  environment: Record<string, string>;
  /** The container's shell starts with an image's variables, which stay. */
  inImage: boolean;
  programs: Programs;
}

/** A placeholder for bash, or else sh, which the script looks up inside the container. No client's word has a NUL. */
const OWN_SHELL = '\0shell';

/** For a container that does not have the server's PATH. */
export function ownPrograms(): Programs {
  return { shell: OWN_SHELL, loginShell: OWN_SHELL, env: '/usr/bin/env' };
}

export async function findPrograms({ environment }: SandboxSettings): Promise<Programs> {
  const [shell = SH, env] = await Promise.all([findProgram('bash'), requireProgram('env', 'coreutils')]);
  const login = environment['SHELL'] || account()?.shell;
  return { shell, env, loginShell: login && !/\/(nologin|false)$/.test(login) ? login : shell };
}

function lineArgv(line: string, shell: string): string[] {
  refuseOver(MAX_LINE_BYTES, 'the command line', line);
  // A shell would take a leading sign for an option.
  const text = /^[-+]/.test(line) ? ` ${line}` : line;
  // $0, which begins the shell's error messages. Over ssh it is plain `bash`.
  const name = basename(shell) === 'bash' ? 'bash' : shell;
  if (Buffer.byteLength(text) <= MAX_WORD_BYTES) return [shell, '-c', text, name];
  const pieces = text.match(LINE_PIECE) ?? [];
  const joined = pieces.map((_, index) => `\${${index + 1}}`).join('');
  return [shell, '-c', `eval "set --; ${joined}"`, name, ...pieces];
}

function commandArgv({ command, likeSshd }: JobSpec, programs: Programs): string[] {
  if (command.kind === 'login') return [programs.loginShell, '-l'];
  if (command.kind === 'line')
    return lineArgv(command.line, command.shell ?? (likeSshd ? programs.loginShell : programs.shell));
  command.argv.forEach((word) => refuseOver(MAX_WORD_BYTES, 'an argument', word));
  return command.argv;
}

function changes(spec: JobSpec, environment: ScriptContext['environment']): [name: string, value: string | null][] {
  const term = spec.terminal && { TERM: spec.terminal.term || 'xterm', COLUMNS: null, LINES: null };
  const sshd = spec.likeSshd && SSHD_VARIABLES;
  // PWD is left to `cd`.
  return Object.entries<string | null>({ ...environment, ...term, ...sshd, ...spec.env, ...spec.secrets }).filter(
    ([name]) => name !== 'PWD',
  );
}

/** Reports a missing program as a shell would. The error of a failed `exec` would name a line of this script. */
function programChecks(program: string): string[] {
  const word = shellWord(program);
  const fail = (why: string, status: number): string => `{ printf '%s: ${why}\\n' ${word} >&2; exit ${status}; }`;
  if (!program.includes('/')) return [`command -v -- ${word} >/dev/null || ${fail('command not found', 127)}`];
  return [
    `[ -e ${word} ] || ${fail('No such file or directory', 127)}`,
    `[ -f ${word} ] && [ -x ${word} ] || ${fail('Permission denied', 126)}`,
  ];
}

/** Throws a refusal if the command is larger than the system takes. */
export function startScript(spec: JobSpec, { folder, environment, inImage, programs }: ScriptContext): StartScript {
  const argv = commandArgv(spec, programs);
  const changed = changes(spec, environment);
  const all = changed.flatMap(([name, value]) => (value === null ? [] : { name, assignment: `${name}=${value}` }));
  all.forEach(({ name, assignment }) => refuseOver(MAX_WORD_BYTES, `the variable ${name}`, assignment));
  const removed = changed.flatMap(([name, value]) => (value === null && !NOT_EXPORTABLE.test(name) ? name : []));
  const exported = all.filter(({ name }) => !NOT_EXPORTABLE.test(name));
  const others = all.filter(({ name }) => NOT_EXPORTABLE.test(name));
  // A name that can't be exported is passed in the argv of `env`, where `ps` would show a secret to every user.
  const secret = others.find(({ name }) => Object.hasOwn(spec.secrets ?? {}, name));
  if (secret)
    throw new FakeCmdError('refused', `the shell keeps the name ${secret.name} for itself\nRename the secret.`);
  // `env` would take a program with `=` in its name for a variable.
  const throughEnv = others.length > 0 && !argv[0]?.includes('=');
  const prefix = throughEnv ? [programs.env, '--', ...others.map(({ assignment }) => assignment)] : [];
  const setUp = [
    ...(spec.terminal
      ? [`stty iutf8 ${spec.terminal.echo ? 'echo' : '-echo'} ${inImage ? '2>/dev/null' : '|| exit'}`]
      : []),
    ...modeCommands(spec.terminal?.modes),
    ...(spec.terminal && spec.likeSshd ? ['SSH_TTY=$(tty 2>/dev/null) && export SSH_TTY'] : []),
    `cd ${shellWord(folder)} 2>/dev/null || { echo ${NO_FOLDER} >&2; exit 1; }`,
    ...(argv.includes(OWN_SHELL) ? [`set -- "$(command -v bash || echo ${SH})"`] : []),
    `unset OLDPWD SHLVL ${inImage ? removed.join(' ') : 'PATH'}`,
    'export PWD',
    ...exported.map(({ assignment }) => `export ${shellWord(assignment)}`),
  ];
  const checks = spec.command.kind === 'argv' && prefix.length === 0 ? programChecks(argv[0] ?? '') : [];
  const words = [...prefix, ...argv].map((word) => (word === OWN_SHELL ? '"$1"' : shellWord(word)));
  return { setUp: setUp.join('\n'), exec: [...checks, `exec ${words.join(' ')}`].join('\n') };
}

function characterWord(byte: number): string {
  if (byte === 0) return 'undef';
  if (byte > 127) return String(byte);
  return shellWord(byte < 32 || byte === 127 ? `^${String.fromCharCode(byte ^ 0x40)}` : String.fromCharCode(byte));
}

/**
 * Shell lines that give a new terminal the client's modes. Only the few that differ are set, each by a call of its own,
 * since an stty that lacks one name would set none. As in sshd, an unknown mode is passed over.
 */
export function modeCommands(modes: TerminalModes = {}): string[] {
  const differing = (usual: Record<string, number>): [string, number][] =>
    Object.entries(modes).filter(([name, value]) => Object.hasOwn(usual, name) && usual[name] !== value);
  return [
    ...differing(SPECIAL_CHARACTERS).map(([name, byte]) => `${name} ${characterWord(byte)}`),
    ...differing(FLAGS).map(([name, on]) => (on ? name : `-${name}`)),
  ].map((setting) => `stty ${setting} 2>/dev/null || :`);
}

/** The braces make the shell parse all of it first, so a script that the server's death cuts short does not run at all. */
export function scriptText({ setUp, exec, backChannel }: StartScript, handOver: string): Buffer {
  return encodeBytes(`{\n${setUp}\n${backChannel ? OPEN_BACK_CHANNEL : ''}\n${handOver}\n${exec}\n}\n`);
}
