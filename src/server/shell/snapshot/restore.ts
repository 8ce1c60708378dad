// Rewrites a command so that it starts from a session's shell state.
import { mergeChanges, type ShellChanges, type ShellState } from '../../../protocol/messages/shell-state.js';
import { type JobSpec, shellWord } from '../../../protocol/messages/spec.js';
import { showsHome } from '../../sandbox/profile/profiles.js';
import type { Placement } from '../../sandbox/types.js';
import { BASH_REPORTER, BASH_SETSID, BASH_SIGNALS, NO_REPORTER, NOTE, POSIX_REPORTER } from './scripts.js';

/** Each fits one variable: whole characters, of at most four bytes each. */
const PIECE = /[^]{1,32000}/gu;
/** Aliases come after functions, whose text has had its aliases expanded already. */
const DEFINITIONS = ['folders', 'arguments', 'variable', 'function', 'completions', 'alias', 'umask', 'soft', 'hard'];
const XTRACE = 'builtin set -o xtrace';

export const hasHome = ({ profile, inImage }: Placement): boolean => showsHome(profile) && !inImage;

export interface Restored {
  spec: JobSpec;
  /** For the shell that becomes the command. */
  setUp: string;
  /** The command will write a report of what it changed. */
  reports?: boolean;
}

/** The command's own `--env`, `--unset` and `--secret` win over the state. */
export function changesFor({ env, secrets }: JobSpec, state: ShellState, where: Placement): ShellChanges {
  const changes = mergeChanges(hasHome(where) ? state.bashrc : undefined, state.lines);
  for (const name of Object.keys({ ...env, ...secrets })) {
    delete changes.statements[`variable ${name}`];
    delete changes.env[name];
  }
  return changes;
}

export function ofKinds({ statements }: ShellChanges, kinds: string[]): string[] {
  const entries = Object.entries(statements);
  return kinds.flatMap((kind) => entries.filter(([key]) => key.split(' ', 1)[0] === kind).map(([, text]) => text));
}

const statusFunction = ({ status = 0 }: ShellState): string =>
  `__fake_cmd_last=${status}; __fake_cmd_status() { return "$__fake_cmd_last"; }`;
/** A shell would take a leading sign for an option of `eval`. */
const forEval = (line: string): string => line.replace(/^-/, ' -');
const lineVariable = (line: string): string => `__fake_cmd_line=${shellWord(forEval(line))}`;
const isTraced = ({ statements }: ShellChanges): boolean => statements['set xtrace'] === XTRACE;

/** All but the options, which come last since nothing may fail after `set -e`. It turns `extglob` off. */
export function definitions(changes: ShellChanges): string {
  return ['builtin shopt -s extglob', ...ofKinds(changes, DEFINITIONS), 'builtin shopt -u extglob'].join('\n');
}

/** `define` runs the `definitions`. They are kept out of this text, or bash would have to read them twice. */
function bashScript(line: string, state: ShellState, changes: ShellChanges, define: string): string {
  // Tracing starts within the line, or it would show this script.
  const traced = isTraced(changes);
  const options = ['builtin shopt -s expand_aliases', ...ofKinds(changes, ['shopt', 'set'])];
  return [
    `SHLVL=1 BASH_ARGV0=bash __fake_cmd_traced=${traced ? ':xtrace' : ''}`,
    lineVariable(traced ? `{ set -x; __fake_cmd_status && :; } 2>/dev/null; ${line}` : line),
    statusFunction(state),
    BASH_SETSID,
    BASH_SIGNALS,
    state.report ? BASH_REPORTER : NO_REPORTER,
    `{ shopt -u expand_aliases; ${define}`,
    ...options.filter((statement) => statement !== XTRACE).map((statement) => `${statement} || :`),
    '} >/dev/null 2>&1',
  ].join('\n');
}

/** Only variables and the umask: the rest is bash's. */
function posixScript(line: string, state: ShellState, changes: ShellChanges): string {
  const variables = Object.entries(changes.env).map(([name, value]) => {
    if (value !== null) return `export ${name}=${shellWord(value)}`;
    const plain = /^unset -v \w+; (?:declare -- )?(\w+=["'][^]*)/.exec(changes.statements[`variable ${name}`] ?? '');
    return `unset ${name}; ${plain?.[1] ?? ':'}`;
  });
  return [
    'SHLVL=1',
    lineVariable(line),
    statusFunction(state),
    state.report ? POSIX_REPORTER : NO_REPORTER,
    ...variables,
    ...ofKinds(changes, ['umask']),
  ].join('\n');
}

/** The scripts are passed in variables, since `ps` would show an argv to other users. The shell unsets them at once. */
function lineSpec(spec: JobSpec, line: string, state: ShellState, changes: ShellChanges, where: Placement): JobSpec {
  const isBash = where.shells?.line.endsWith('bash');
  // With SHLVL below 2, bash may take itself for sshd's shell and read ~/.bashrc unasked.
  const env: Record<string, string> = { SHLVL: '2' };
  const unsetParts = 'unset $__fake_cmd_parts __fake_cmd_parts\n';
  const carried = (name: string, text: string): string => {
    const parts = (text.match(PIECE) ?? []).map((piece, index) => {
      env[`__fake_cmd_${name}${index}`] = piece;
      return `$__fake_cmd_${name}${index}`;
    });
    return `eval "${parts.join('')}"`;
  };
  const forBash = (): string => {
    const define = carried('state', unsetParts + definitions(changes));
    return carried('bash', bashScript(line, state, changes, define));
  };
  const bash = isBash === false ? ':' : forBash();
  const posix = isBash ? ':' : carried('sh', unsetParts + posixScript(line, state, changes));
  env['__fake_cmd_parts'] = Object.keys(env).slice(1).join(' ');
  const start =
    isBash === undefined ? `if [ "$BASH_VERSION" ]; then ${bash}; else ${posix}; fi` : isBash ? bash : posix;
  const whole = `${start}; ${NOTE}; __fake_cmd_status && :; eval "$__fake_cmd_line"; ${NOTE}`;
  return { ...spec, command: { kind: 'line', line: whole }, env: { ...spec.env, ...env } };
}

/** A line for the usual shell gets all of the state. Any other command gets the exported variables and the umask. */
export function restoreState(spec: JobSpec, where: Placement): Restored {
  const { command, shellState: state } = spec;
  if (!state) return { spec, setUp: '' };
  const changes = changesFor(spec, state, where);
  if (command.kind === 'line' && command.shell === undefined)
    return {
      spec: lineSpec(spec, command.line, state, changes, where),
      setUp: '',
      reports: state.report !== undefined,
    };
  return { spec: { ...spec, env: { ...changes.env, ...spec.env } }, setUp: ofKinds(changes, ['umask']).join('') };
}
