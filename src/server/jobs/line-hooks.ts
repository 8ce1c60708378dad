import type { Sandbox } from '../sandbox/types.js';

/** What a session adds to a command that it waits for. None of it outlasts the server. */
export interface LineHooks {
  /** Takes the place of the sandbox's. */
  start: Sandbox['start'];
  /** It starts at once, even if no place is free. */
  skipsQueue: boolean;
  /** Its client has stopped waiting for it. */
  onLeft(): void;
}
