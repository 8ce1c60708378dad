import { ignore } from '../../../common/async.js';
import type { Recipient } from '../../../protocol/files/inbox.js';
import { inboxOf, resetName } from '../../../protocol/files/layout.js';
import { ring } from '../../../protocol/files/outbox.js';
import type { Segment } from '../../../protocol/files/segment.js';
import type { FileStore } from '../../../protocol/files/store.js';

/** Takes what still arrives for a session that has been closed. Its old files, if they are brought back, are only removed. */
export class ClosedSession implements Recipient {
  readonly isRungFor = true;

  constructor(
    private readonly store: FileStore,
    private readonly id: string,
    public next: number,
  ) {}

  async receive({ isLast, wantsRings }: Segment): Promise<void> {
    this.next = isLast ? Infinity : this.next + 1;
    await (isLast ? this.store.removeFolder(inboxOf(this.id)) : this.#reset(wantsRings)).catch(ignore);
  }

  /** A client that still writes may have been away for so long that the session's last segment was swept up. */
  async #reset(wantsRings: boolean): Promise<void> {
    await this.store.write(inboxOf(this.id), resetName(this.id), []);
    if (wantsRings) await ring(this.store, inboxOf(this.id), `reset ${this.next}`);
  }
}
