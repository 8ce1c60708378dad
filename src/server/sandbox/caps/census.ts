import { allProcesses, lineOfDescent, processStatus, type ProcessStatus } from '../system/processes.js';

/** After this long without a look, an id that was a stranger's may have been given to one of ours. */
const STRANGERS_KEPT_MS = 2000;

/** Which processes belong to which command, by descent or by session. A stranger's process is read only once. */
export class Census<Owner> {
  readonly #members = new Map<number, { owner: Owner; startTime: number }>();
  readonly #sessions = new Map<number, Owner>();
  #strangers = new Set<number>();
  #takenAt = 0;

  /** Takes in a process that may have been running for a moment, the line beneath it, and any session that it leads. */
  include(pid: number, owner: Owner): void {
    for (const taken of lineOfDescent(pid)) this.#strangers.delete(taken);
    const startTime = processStatus(pid)?.startTime;
    if (startTime !== undefined) this.#members.set(pid, { owner, startTime });
    this.#sessions.set(pid, owner);
  }

  forget(owner: Owner): void {
    for (const [session, other] of this.#sessions) if (other === owner) this.#sessions.delete(session);
    for (const [pid, member] of this.#members) if (member.owner === owner) this.#members.delete(pid);
  }

  /** The living processes of each owner. */
  take(): Map<Owner, ProcessStatus[]> {
    if (performance.now() - this.#takenAt > STRANGERS_KEPT_MS) this.#strangers.clear();
    const pids = allProcesses();
    const read = pids.filter((pid) => !this.#strangers.has(pid)).flatMap((pid) => processStatus(pid) ?? []);
    const statuses = new Map(read.map((status) => [status.pid, status]));
    for (const [pid, { startTime }] of this.#members) {
      if (statuses.get(pid)?.startTime !== startTime) this.#members.delete(pid);
    }
    const byOwner = new Map<Owner, ProcessStatus[]>();
    // Oldest first, so that a parent is placed before its children.
    for (const status of read.sort((a, b) => a.startTime - b.startTime)) {
      const { pid, parent, session, startTime } = status;
      const owner = (this.#members.get(pid) ?? this.#members.get(parent))?.owner ?? this.#sessions.get(session);
      if (owner === undefined) continue;
      this.#members.set(pid, { owner, startTime });
      if (!byOwner.has(owner)) byOwner.set(owner, []);
      if (!status.dead) byOwner.get(owner)?.push(status);
    }
    this.#strangers = new Set(pids.filter((pid) => !this.#members.has(pid)));
    this.#takenAt = performance.now();
    return byOwner;
  }
}
