// Limits on the fields of requests. They are not in the schemas, which also read what earlier versions stored.
import { posix } from 'node:path';
import { FakeCmdError } from '../../common/errors.js';
import { formatSize } from '../../common/units.js';
import { flagOf } from './server-options.js';
import { MAX_STATE_BYTES, type ShellState, stateBytes } from './shell-state.js';
import type { Command, JobSpec, CwdAndEnv } from './spec.js';
import { encodeBytes, hasRawBytes } from '../../common/raw-bytes.js';
import type { Step } from './workflow/definition.js';
import type { Method, Params } from './requests.js';

/** Linux takes 128 KiB for one argument or variable, its final NUL included. */
export const MAX_WORD_BYTES = 2 ** 17 - 1;
export const MAX_LINE_BYTES = 2 ** 20;
/** Linux's PATH_MAX. */
export const MAX_PATH_BYTES = 4096;
const MAX_NAME_BYTES = 4096;
/** More than Linux takes, at any stack size. */
const MOST_WORDS = 1_000_000;
export const MOST_VOLUMES = 64;

const USE_A_FILE = 'Put the text in a file, or send it as input.';
const SHORTEN = 'Give a shorter one.';

export function refuseOver(limit: number, what: string, text = '', wayOn = USE_A_FILE): void {
  const bytes = hasRawBytes(text) ? encodeBytes(text).length : Buffer.byteLength(text);
  if (bytes > limit)
    throw new FakeCmdError('refused', `${what} has ${bytes} bytes, and the limit is ${formatSize(limit)}\n${wayOn}`);
}

function refuseMore(limit: number, what: string, count: number): void {
  if (count > limit)
    throw new FakeCmdError(
      'refused',
      `a command may have ${limit} ${what} at most, and this has ${count}\nGive fewer.`,
    );
}

/** `..` and `.` are resolved before the system sees the path, so they don't count. */
function checkPath(what: string, path = ''): void {
  refuseOver(MAX_PATH_BYTES, what, path.length > MAX_WORD_BYTES ? path : posix.normalize(path), SHORTEN);
}

function checkVariables(variables: CwdAndEnv['env'] = {}): void {
  const entries = Object.entries(variables);
  refuseMore(MOST_WORDS, 'variables', entries.length);
  for (const [name, value] of entries)
    refuseOver(MAX_WORD_BYTES, `the variable ${name.slice(0, 200)}`, `${name}=${value ?? ''}`);
}

function checkCommand(command: Command): void {
  if (command.kind === 'line') {
    refuseOver(MAX_LINE_BYTES, 'the command line', command.line);
    refuseOver(MAX_PATH_BYTES, 'the shell (--exec)', command.shell, SHORTEN);
  } else if (command.kind === 'argv') {
    refuseMore(MOST_WORDS, 'arguments', command.argv.length);
    for (const word of command.argv) refuseOver(MAX_WORD_BYTES, 'an argument', word);
  }
}

function checkShellState(state: ShellState = {}): void {
  if (stateBytes(state) > MAX_STATE_BYTES)
    throw new FakeCmdError('refused', `the shell's state is over ${formatSize(MAX_STATE_BYTES)}\n${USE_A_FILE}`);
}

function checkSpec(spec: JobSpec): void {
  checkCommand(spec.command);
  checkPath('the working folder (--cwd)', spec.cwd);
  checkShellState(spec.shellState);
  checkVariables(spec.env);
  checkVariables(spec.secrets);
  checkVariables({ TERM: spec.terminal?.term ?? null });
  for (const option of ['profile', 'image', 'gpus'] as const)
    refuseOver(MAX_NAME_BYTES, `--${option}`, spec[option], SHORTEN);
  refuseMore(MOST_VOLUMES, 'volumes', spec.volumes?.length ?? 0);
  for (const volume of spec.volumes ?? []) refuseOver(4 * MAX_PATH_BYTES, '--volume', volume, SHORTEN);
}

/** Allows a folder longer than PATH_MAX, so that a session that has got into one can still `cd` out. */
function checkCwdAndEnv({ cwd, env }: CwdAndEnv): void {
  refuseOver(MAX_WORD_BYTES, 'the working folder', cwd, SHORTEN);
  checkVariables(env);
}

/** A step's command and variables are checked with its job, so that only that job fails. */
function checkSteps({ steps }: { steps: Step[] }): void {
  for (const { name, runtime, uploads } of steps) {
    refuseOver(MAX_NAME_BYTES, `the runtime of ${name}`, runtime, SHORTEN);
    for (const upload of uploads)
      if ('path' in upload) refuseOver(4 * MAX_PATH_BYTES, `the path of an upload of ${name}`, upload.path, SHORTEN);
  }
}

function checkRestart({ changes, cwd }: Params<'restart-check'>): void {
  refuseOver(MAX_WORD_BYTES, 'the working folder', cwd, SHORTEN);
  for (const { name, value } of changes) refuseOver(MAX_PATH_BYTES, flagOf(name), value ?? '', SHORTEN);
}

const CHECKS: { [M in Method]?: (params: Params<M>) => void } = {
  run: ({ spec }) => checkSpec(spec),
  adjust({ line, place, shellState }) {
    checkShellState(shellState);
    refuseOver(MAX_LINE_BYTES, 'the command line', line);
    checkCwdAndEnv(place);
  },
  complete({ prefix, place, words, shellState }) {
    checkShellState(shellState);
    refuseOver(MAX_WORD_BYTES, 'the line to complete', words?.join(' '), SHORTEN);
    refuseOver(MAX_WORD_BYTES, 'the word to complete', prefix, SHORTEN);
    checkCwdAndEnv(place);
  },
  'shell-open': ({ cwd, terminal }) => checkCwdAndEnv({ cwd, env: { TERM: terminal?.term ?? null } }),
  tunnel: ({ container }) => checkSpec({ ...container, command: { kind: 'login' } }),
  'socket-tunnel'({ path, container }) {
    refuseOver(MAX_PATH_BYTES, "the socket's path", path, SHORTEN);
    checkSpec({ ...container, command: { kind: 'login' } });
  },
  'workflow-check': checkSteps,
  'workflow-run': checkSteps,
  'restart-check': checkRestart,
  restart: checkRestart,
};

/** Throws a refusal that names the field and its limit. Both sides call it, since the other may be of another version. */
export function checkSizes<M extends Method>(method: M, params: Params<M>): void {
  CHECKS[method]?.(params);
}
