// Keeps a live shell and its client's snapshot alike. The shell reports what each line has changed, and takes over what
// the snapshot has gained elsewhere: all of it when the shell is new, or what a line in its own container has changed.
import {
  MAX_STATE_BYTES,
  mergeChanges,
  type ShellChanges,
  type ShellReport,
  type ShellState,
  stateBytes,
} from '../../../protocol/messages/shell-state.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import type { Placement } from '../../sandbox/types.js';
import { compareListings } from '../snapshot/listing.js';
import { TOO_LARGE } from '../snapshot/report.js';
import { changesFor, definitions, ofKinds } from '../snapshot/restore.js';
import type { Bash } from './bash.js';
import { processesOf, usersDescriptors } from './processes.js';
import { quoted } from './commands.js';
import { FD } from './descriptors.js';

type Statements = ShellChanges['statements'];

/** A statement of this kind is no shell code. It names something that a new shell can't be given. */
const LOST = 'lost';
/** Room for the statements that say what was left out. */
const MARGIN_BYTES = 4096;

const differing = (statements: Statements, ...others: Statements[]): Statements =>
  Object.fromEntries(
    Object.entries(statements).filter(([key, text]) => others.every((other) => (other[key] ?? '') !== text)),
  );

export class Snapshots {
  #listing: string[];
  #traps: Map<string, string>;
  /** The statements that came with the last line, and those that are known to hold in the shell. */
  #received: Statements = {};
  #held: Statements = {};
  /** What `#received` was made of. */
  #parts: Pick<ShellState, 'bashrc' | 'lines'> | undefined;

  constructor(private readonly bash: Bash) {
    [this.#listing, this.#traps] = [bash.listing, bash.traps];
  }

  /** The text of a line that gives the shell what it lacks of the spec's state, if anything, and what it can't be given. */
  restoring(spec: JobSpec, where: Placement): { text: string | undefined; lost: string[] } {
    const { bashrc, lines } = spec.shellState ?? {};
    const [isNew, isSame] = [this.#parts === undefined, this.#parts?.bashrc === bashrc && this.#parts?.lines === lines];
    this.#parts = { bashrc, lines };
    if (!isNew && isSame) return { text: undefined, lost: [] };
    const state = changesFor(spec, spec.shellState ?? {}, where);
    const changes = { statements: differing(state.statements, this.#received, this.#held), env: {} };
    this.#received = state.statements;
    Object.assign(this.#held, changes.statements);
    const lost = isNew ? ofKinds(changes, [LOST]).filter(Boolean) : [];
    if (Object.keys(changes.statements).length === 0) return { text: undefined, lost };
    const define = `${'folders' in changes.statements ? 'builtin dirs -c\n' : ''}${definitions(changes)}`;
    const options = [
      'builtin shopt -s expand_aliases',
      ...ofKinds(state, ['shopt']),
      ...ofKinds(changes, ['trap', 'set']),
    ];
    const text = `\\builtin shopt -u expand_aliases; \\builtin eval ${quoted(define)} >&${FD.null} 2>&${FD.report} || :
{ ${options
      .filter(Boolean)
      .map((statement) => `\\${statement} || :; `)
      .join('')}} >&${FD.null} 2>&${FD.null}`;
    return { text, lost };
  }

  /** What the shell has now counts as known to the client. */
  skip(): void {
    [this.#listing, this.#traps] = [this.bash.listing, this.bash.traps];
  }

  /** What has changed since the last call, cut to fit beside `state`. */
  report(state: ShellState): { shellReport?: ShellReport; hint?: string } {
    const { bash } = this;
    const found = compareListings(this.#listing, bash.listing);
    const changes = found?.changes ?? { statements: {}, env: {} };
    for (const name of new Set([...this.#traps.keys(), ...bash.traps.keys()])) {
      const trap = bash.traps.get(name);
      if (trap !== this.#traps.get(name)) changes.statements[`trap ${name}`] = `builtin ${trap ?? `trap - ${name}`}`;
    }
    if (bash.isShell) Object.assign(changes.statements, differing(this.#unlistable(), this.#held));
    for (const key of Object.keys(changes.statements))
      if (this.#held[`${LOST} ${key}`]) changes.statements[`${LOST} ${key}`] = '';
    const leftOut = cutToFit(changes, state);
    if (bash.isTooLarge && changes.statements[`${LOST} size`]) leftOut.push('what changes from now on');
    this.skip();
    Object.assign(this.#held, changes.statements);
    if (!found && Object.keys(changes.statements).length === 0) return {};
    const hint = `${TOO_LARGE}, so jobs and a new shell go without ${leftOut.join(', ')}\nKeep large data in a file.`;
    return { shellReport: { ...found, changes }, ...(leftOut.length > 0 && { hint }) };
  }

  #unlistable(): Statements {
    const { bash } = this;
    const descriptors = [...bash.redirected, ...usersDescriptors(bash)];
    const hasJobs = processesOf(bash).some(({ parent }) => parent === bash.pid);
    return {
      [`${LOST} descriptors`]:
        descriptors.length > 0 ? `what exec had opened (descriptor ${descriptors.join(', ')})` : '',
      [`${LOST} jobs`]: hasJobs ? 'the jobs that fg and wait knew' : '',
      [`${LOST} size`]: bash.isTooLarge ? 'what changed after the state had grown too large' : '',
    };
  }
}

/** Leaves out the largest statements until the state fits its limit, and gives their names. */
function cutToFit(changes: ShellChanges, state: ShellState): string[] {
  const { statements, env } = changes;
  const bySize = Object.keys(statements).sort((a, b) => (statements[b]?.length ?? 0) - (statements[a]?.length ?? 0));
  const leftOut: string[] = [];
  for (const key of bySize) {
    if (stateBytes({ ...state, lines: mergeChanges(state.lines, changes) }) <= MAX_STATE_BYTES - MARGIN_BYTES) break;
    const [kind, name = ''] = key.split(' ');
    if (kind === LOST) continue;
    statements[key] = kind === 'variable' ? `unset -v ${name}` : '';
    if (kind === 'variable') env[name] = null;
    statements[`${LOST} ${key}`] = `the ${key}`;
    leftOut.push(`the ${key}`);
  }
  return leftOut;
}
