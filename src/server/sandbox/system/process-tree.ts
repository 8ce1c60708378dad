import { tagOf } from './process-tag.js';
import { allProcesses, descendantChain, processStatus, type ProcessStatus } from './processes.js';

/** After this long without a scan, the pid of an unrelated process may have been reused by a command's. */
const UNRELATED_KEPT_MS = 2000;

/** Which processes belong to which command, by ancestry, session or tag. An unrelated process is read only once. */
export class ProcessTree<Owner> {
  readonly #members = new Map<number, { owner: Owner; startTime: number }>();
  readonly #sessions = new Map<number, Owner>();
  readonly #tags = new Map<number, Owner>();
  #unrelated = new Set<number>();
  #takenAt = 0;

  /** Adds a process, the chain of children that it may already have started, and any session that it leads. */
  include(pid: number, owner: Owner): void {
    for (const taken of descendantChain(pid)) this.#unrelated.delete(taken);
    const startTime = processStatus(pid)?.startTime;
    if (startTime !== undefined) this.#members.set(pid, { owner, startTime });
    this.#sessions.set(pid, owner);
  }

  /** Any process that has the tag belongs to `owner`. */
  includeTagged(tag: number, owner: Owner): void {
    this.#tags.set(tag, owner);
  }

  forget(owner: Owner): void {
    for (const [tag, other] of this.#tags) if (other === owner) this.#tags.delete(tag);
    for (const [session, other] of this.#sessions) if (other === owner) this.#sessions.delete(session);
    for (const [pid, member] of this.#members) if (member.owner === owner) this.#members.delete(pid);
  }

  /** The living processes of one owner. Those that are known to be another's are not read. */
  processesOf(owner: Owner): ProcessStatus[] {
    return this.#scan((other) => other === owner).get(owner) ?? [];
  }

  /** The living processes of each owner. */
  take(): Map<Owner, ProcessStatus[]> {
    return this.#scan(() => true);
  }

  #scan(isWanted: (owner: Owner) => boolean): Map<Owner, ProcessStatus[]> {
    const mayBeReused = performance.now() - this.#takenAt > UNRELATED_KEPT_MS;
    const pids = allProcesses();
    const skipped = new Set<number>();
    const statuses = new Map<number, ProcessStatus>();
    for (const pid of pids) {
      const member = this.#members.get(pid);
      const skips = !mayBeReused && (member ? !isWanted(member.owner) : this.#unrelated.has(pid));
      const status = skips ? void skipped.add(pid) : processStatus(pid);
      if (status) statuses.set(pid, status);
    }
    for (const [pid, { startTime }] of this.#members) {
      if (!skipped.has(pid) && statuses.get(pid)?.startTime !== startTime) this.#members.delete(pid);
    }
    const byOwner = new Map<Owner, ProcessStatus[]>();
    // Oldest first, so that a parent is placed before its children.
    for (const status of [...statuses.values()].sort((a, b) => a.startTime - b.startTime)) {
      const { pid, parent, session, startTime } = status;
      const owner =
        (this.#members.get(pid) ?? this.#members.get(parent))?.owner ??
        this.#sessions.get(session) ??
        this.#ownerByTag(pid);
      if (owner === undefined) continue;
      this.#members.set(pid, { owner, startTime });
      if (!byOwner.has(owner)) byOwner.set(owner, []);
      if (!status.dead) byOwner.get(owner)?.push(status);
    }
    this.#unrelated = new Set(pids.filter((pid) => !this.#members.has(pid)));
    this.#takenAt = performance.now();
    return byOwner;
  }

  #ownerByTag(pid: number): Owner | undefined {
    return this.#tags.size > 0 ? this.#tags.get(tagOf(pid) ?? 0) : undefined;
  }
}
