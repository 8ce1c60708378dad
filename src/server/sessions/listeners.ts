import { FakeCmdError } from '../../common/errors.js';
import { ABSENCE_MS } from '../../protocol/files/timing.js';
import type { Access } from '../access/access.js';
import type { FolderHold } from '../files/hold.js';
import { FilesListener } from './files/listener.js';
import { KEYS_NEEDED } from '../files/ways.js';
import { SessionListener } from './listener.js';
import { OpenSessions } from './open-sessions.js';
import type { SessionContext } from './session.js';

/** Modes don't cross a folder that moves whole files, so there the owner's rights go to nobody unasked. */
function accessByFiles(access: Access, trustFolder: boolean): SessionContext['access'] {
  const admits = (): boolean => access.needsKeys || trustFolder;
  return {
    permissionsFor: (key) => (admits() ? access.permissionsFor(key) : undefined),
    refusalOf: (key, user) =>
      admits()
        ? access.refusalOf(key, user)
        : new FakeCmdError('refused', `a client by whole files needs a key\n${KEYS_NEEDED}`),
  };
}

/** Lets clients in by each transport that the folder allows. */
export class Listeners {
  readonly sessions: OpenSessions;
  readonly inPlace: SessionListener;
  readonly #byFiles: FilesListener | undefined;

  constructor(context: OpenSessions['context'], hold: FolderHold, access: Access, trustFolder: boolean) {
    const { lock, files, onTrouble } = hold;
    this.sessions = new OpenSessions(context);
    this.inPlace = new SessionListener(lock, this.sessions);
    if (!files) return;
    const onRing = (): void => files.announcer.lookForRivals();
    this.#byFiles = new FilesListener(
      { store: files.store, serverId: lock.server.id, log: context.log, onTrouble, onRing },
      this.sessions,
      { access: accessByFiles(access, trustFolder), silenceMs: context.silenceMs + ABSENCE_MS },
    );
  }

  /** With a farewell, clients get a moment to hear it. Without one, they reconnect. */
  async close(farewell: string | undefined): Promise<void> {
    await Promise.all([this.inPlace.close(), this.#byFiles?.close(), this.sessions.close(farewell)]);
  }
}
