// Gives each session its shell, which outlasts a reconnection, and says how each of a session's commands is started.
import { background } from '../../common/background.js';
import type { ShellState } from '../../protocol/messages/shell-state.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Grant } from '../access/grant.js';
import { SERVER_LIMITS } from '../access/server-limits.js';
import type { LineHooks } from '../jobs/line-hooks.js';
import type { Confinement, RunningCommand, Sandbox } from '../sandbox/types.js';
import { loneBuiltin } from '../shell/adjust.js';
import { LONGEST_CAPTURE_SECONDS } from '../shell/capture.js';
import type { ShellReports } from '../shell/reports.js';
import { gone, type LineOptions, SessionShell } from '../shell/session-shell.js';
import type { JobSocket } from './job-command/socket.js';
import type { Session } from './session.js';
import { SnapshotCopy } from './snapshot-copy.js';

interface Entry {
  shell: SessionShell;
  session: Session;
  snapshot: SnapshotCopy;
  /** The shell's latest line. */
  line?: JobSpec;
}

const keyOf = ({ peerKey, name }: Session): string => `${peerKey} ${name}`;

export class Shells {
  readonly #entries = new Map<string, Entry>();
  readonly #closing = new Set<Promise<void>>();

  constructor(
    private readonly sandbox: Sandbox,
    private readonly reports: ShellReports,
    private readonly jobSocket: JobSocket,
    private readonly defaultProfile: string,
  ) {}

  of(session: Session): SessionShell {
    return this.#entryOf(session).shell;
  }

  /** Call when a client has said hello, since it may be one that has connected again. */
  adopt(session: Session): void {
    const entry = this.#entries.get(keyOf(session));
    if (!entry) return;
    this.#bind(entry, session);
    const whole = entry.snapshot.whole();
    if (whole) session.send(whole);
  }

  /** Completes a state that came from the client, which may have left out what the server has, or not know all of it yet. */
  async resolve(session: Session, state: ShellState | undefined): Promise<ShellState | undefined> {
    if (state?.version === undefined) return state;
    const { shell, snapshot } = this.#entryOf(session);
    await shell.reported;
    return snapshot.resolve(state);
  }

  /** Starts a command in the session's shell if it can run there, and else in a container of its own. */
  async start(
    session: Session,
    spec: JobSpec,
    confinement?: Confinement,
    options: LineOptions = {},
  ): Promise<RunningCommand> {
    const report = spec.shellState?.report;
    if (report !== undefined && (session.open || this.#entries.has(keyOf(session)))) {
      const entry = this.#entryOf(session);
      entry.line = spec;
      const command = await entry.shell.run(spec, confinement, options);
      if (confinement) this.#endSurplus(session);
      if (command) return this.reports.collect(command, report);
    }
    const wantsJobCommand = spec.jobCommand || report !== undefined || spec.command.kind === 'login';
    if (!wantsJobCommand || this.sandbox.isBatchJob?.(spec)) return this.sandbox.start(spec, confinement, options);
    const placement = await this.sandbox.place(spec, confinement);
    const extras = await this.jobSocket.offer(session, placement, () => spec);
    const starting = this.sandbox.start(spec, confinement, { ...options, placement, setUp: extras?.setUp });
    starting.then(gone).then(extras?.release, extras?.release);
    return starting;
  }

  hooksFor(session: Session, job: string, { spec, confinement }: Grant): LineHooks {
    const report = spec.shellState?.report;
    const skipsQueue = builtinOf(spec)?.runsCommand === false && !this.sandbox.isBatchJob?.(spec);
    // `cd` may be a function of any length, which must not be a way around a policy's quota.
    const timeout = skipsQueue && confinement ? LONGEST_CAPTURE_SECONDS : undefined;
    const entry = this.#entries.get(keyOf(session));
    let wasLeft = false;
    const onChanges: LineOptions['onChanges'] =
      report === undefined || !entry?.snapshot.isInUse
        ? undefined
        : (changes) => void (wasLeft || entry.session.send(entry.snapshot.apply(report, changes)));
    return {
      skipsQueue,
      start: async (granted, itsConfinement, options) => {
        const command = await this.start(session, granted, itsConfinement, { ...options, timeout, onChanges });
        const sendReport = (): void => {
          const found = this.reports.get(report);
          if (found && !wasLeft) session.send({ type: 'shell-report', job, report: found });
        };
        background(command.ended.then(sendReport));
        return command;
      },
      // The client will not take what the line changes, so the shell must not keep that either.
      onLeft: () => {
        wasLeft = true;
        this.#entries.get(keyOf(session))?.shell.retireIfUsedBy(report);
      },
    };
  }

  async close(): Promise<void> {
    for (const entry of this.#entries.values()) this.#end(entry);
    await Promise.all(this.#closing);
  }

  #entryOf(session: Session): Entry {
    const known = this.#entries.get(keyOf(session));
    if (known) return known;
    const shell = new SessionShell(this.sandbox, this.defaultProfile, {
      send(message, bytes) {
        if (!entry.session.away && entry.session.supports('live-shell')) entry.session.send(message, bytes);
      },
      extrasFor: (placement) => this.jobSocket.offer(entry.session, placement, () => entry.line),
    });
    const entry: Entry = { shell, session, snapshot: new SnapshotCopy() };
    this.#entries.set(keyOf(session), entry);
    this.#bind(entry, session);
    return entry;
  }

  #bind(entry: Entry, session: Session): void {
    entry.session = session;
    background(session.closed.then(() => entry.session === session && this.#end(entry)));
  }

  #end({ session, shell }: Entry): void {
    if (!this.#entries.delete(keyOf(session))) return;
    const closing = shell.close().finally(() => this.#closing.delete(closing));
    this.#closing.add(closing);
    background(closing);
  }

  #endSurplus({ peerKey }: Session): void {
    const idle = [...this.#entries.values()].filter(
      ({ session, shell }) => session.peerKey === peerKey && shell.isIdle,
    );
    idle.sort((a, b) => b.shell.usedAt - a.shell.usedAt);
    for (const { shell } of idle.slice(SERVER_LIMITS.idleShellsPerKey)) shell.retire();
  }
}

/** For a line of a shell session that is a lone `cd`, `export` or `unset`. */
export function builtinOf({ command, shellState }: JobSpec): ReturnType<typeof loneBuiltin> {
  return command.kind === 'line' && shellState?.report !== undefined ? loneBuiltin(command.line) : undefined;
}
