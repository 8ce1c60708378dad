import { constants } from 'node:fs';
import { access, realpath, stat } from 'node:fs/promises';
import { basename, isAbsolute, resolve } from 'node:path';
import { ignore } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import type { Limits } from '../../protocol/messages/limits.js';
import { isNamedNetwork } from '../../protocol/messages/networks.js';
import { shellWord, type Command, type JobSpec } from '../../protocol/messages/spec.js';
import type { ProfileSettings } from '../sandbox/types.js';
import { parsePipeline } from './pipeline.js';

/** What an operator may do. */
export interface Policy {
  /** The first is for a command that names none. Without them, `strict` alone. */
  profiles?: string[];
  limits?: Limits;
  maxCmds?: number;
  /** Names or absolute paths. With them, nothing else runs, and no line is given to a shell. */
  programs?: string[];
  /** The named networks that it may join. Without them, those that its profiles name. */
  networks?: string[];
  /** Whether ports may be forwarded, or only those on named networks. Without it, as `--allow-forward` says. */
  forward?: boolean | 'networks';
}

/** An allow-list, since variables such as LD_PRELOAD, PAGER or BASH_ENV make an allowed program run other code. */
const HARMLESS_VARIABLE = /^(LANG|LANGUAGE|LC_[A-Z]+|TZ|TERM|NO_COLOR|COLUMNS|LINES|OLDPWD)$/;

function isHarmless([name, value]: [string, string | null]): boolean {
  return HARMLESS_VARIABLE.test(name) && !(name.startsWith('L') && value?.includes('/'));
}

function refusal(what: string, wayOn: string): FakeCmdError {
  return new FakeCmdError('refused', `your policy does not allow ${what}\n${wayOn}`);
}

/** The spec with its profile settled, or a refusal. Its command is checked by `onlyAllowed`. */
export function underPolicy(spec: JobSpec, { profiles = ['strict'], programs }: Policy): JobSpec {
  const profile = spec.profile ?? profiles[0];
  if (profile === undefined || !profiles.includes(profile)) {
    throw refusal(
      `the profile ${JSON.stringify(profile?.slice(0, 200))}`,
      `It allows: ${profiles.join(', ') || 'none'}`,
    );
  }
  if (spec.image !== undefined) throw refusal('--image', "Ask the server's owner for a profile with that image.");
  // ssh sends some variables unasked, and sshd passes over those that it does not accept.
  const env =
    programs && spec.likeSshd ? Object.fromEntries(Object.entries(spec.env ?? {}).filter(isHarmless)) : spec.env;
  if (programs) {
    // A volume could be mounted over an allowed program.
    if (spec.volumes?.length) throw refusal('--volume', "Ask the server's owner for a profile with that volume.");
    if (spec.pid === 'host') throw refusal('--pid host', "Ask the server's owner for a profile with `pid: host`.");
    if (spec.terminal) throw refusal('a terminal', 'Run the program with cmd or inter.');
    for (const [option, variables] of [
      ['--env', env],
      ['--secret', spec.secrets],
    ] as const) {
      const [name] = Object.entries(variables ?? {}).find((variable) => !isHarmless(variable)) ?? [];
      if (name)
        throw refusal(
          `${option} ${name.slice(0, 200)}`,
          'It allows only the variables for language, time zone and terminal.',
        );
    }
  }
  // A line from the prompt shares the machine's PID namespace, where an allowed `kill` would reach other processes.
  return { ...spec, profile, ...(programs && { env, interactive: undefined }) };
}

export function requireNetwork(
  network: string,
  { profiles = ['strict'], networks }: Policy,
  settings: Record<string, ProfileSettings>,
): void {
  const allowed = networks ?? [...new Set(profiles.map((name) => settings[name]?.network))].filter(isNamedNetwork);
  if (!allowed.includes(network))
    throw refusal(`the network ${network}`, `It allows: ${allowed.join(', ') || 'no named network'}`);
}

/** For a policy with programs: refuses all but `cd`, and quotes its words so that the shell expands nothing in them. */
export function plainCd(line: string): string {
  const [[word, ...operands] = [], ...others] = parsePipeline(line);
  if (word !== 'cd' || others.length > 0)
    throw refusal(word === 'cd' ? 'a pipe from cd' : `${word?.slice(0, 200)}`, 'It allows only cd.');
  return ['cd', ...operands].map(shellWord).join(' ');
}

/** Searches the server's own PATH. With the client's, an allowed name could lead to any file. */
async function locate(program: string, cwd: string): Promise<string | undefined> {
  const folders = program.includes('/') ? [cwd] : (process.env.PATH ?? '').split(':').filter(isAbsolute);
  for (const path of folders.map((folder) => resolve(folder, program))) {
    const runnable = await access(path, constants.X_OK)
      .then(() => stat(path))
      .catch(ignore);
    if (runnable?.isFile()) return path;
  }
  return undefined;
}

/**
 * The allowed program that a word means. The policy's path is run, not the user's, which could be a link that is
 * changed after this check. The names have to agree too, since one file can be many programs, as busybox is.
 */
async function allowedPath(word: string, allowed: string[], cwd: string): Promise<string> {
  const real = async (path: string | undefined): Promise<string | undefined> => path && realpath(path).catch(ignore);
  for (const entry of allowed.filter((program) => basename(program) === basename(word))) {
    const path = await locate(entry, '/');
    const meant = word.includes('/') ? await locate(word, cwd) : path;
    if (path && (await real(meant)) === (await real(path))) return path;
  }
  throw refusal(
    `the program ${JSON.stringify(word.slice(0, 200))}`,
    `It allows these, where they are installed: ${allowed.join(', ')}`,
  );
}

/** The same command, in a form in which nothing but allowed programs can run. */
export async function onlyAllowed(command: Command, allowed: string[], cwd: string): Promise<Command> {
  if (command.kind === 'login') throw new FakeCmdError('refused', 'your policy does not allow a shell');
  if (command.kind === 'line' && command.shell !== undefined)
    throw new FakeCmdError('refused', 'your policy does not allow --exec');
  const stages: string[][] = [];
  for (const [program = '', ...args] of command.kind === 'argv' ? [command.argv] : parsePipeline(command.line)) {
    stages.push([await allowedPath(program, allowed, cwd), ...args]);
  }
  if (stages.length === 1) return { kind: 'argv', argv: stages.flat() };
  // The shell only joins the stages. Its script has nothing but numbered parameters, so no word is ever parsed.
  let count = 0;
  const script = stages.map((words) => words.map(() => `"\${${++count}}"`).join(' ')).join(' | ');
  return { kind: 'argv', argv: ['/bin/sh', '-c', script, 'sh', ...stages.flat()] };
}
