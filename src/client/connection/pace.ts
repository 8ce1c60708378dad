// How much may be in flight, and how long to wait, on each way to a server.
import { ABSENCE_MS } from '../../protocol/files/timing.js';
import { isFar } from '../../protocol/log/polled-file.js';
import { WIDEST_WINDOW } from '../../protocol/messages/output-requests.js';
import { GIVE_UP_MS } from '../../protocol/session/timing.js';
import type { Route } from './link.js';

const MIB = 2 ** 20;
/** A terminal must draw all that is in flight before Ctrl-C shows any effect, so its window is small. */
const TERMINAL_WINDOW = { 'in-place': 128 * 1024, files: 2 * MIB };
const PIPE_WINDOW = 16 * MIB;
/** Covers two chunks that are read ahead, and acknowledgements that are under way. It takes room on the share, not memory. */
const FAR_PIPE_WINDOW = 48 * MIB;
const FILES_ASK_MS = 2000;

export function isFarRoute(route: Route | undefined): boolean {
  return route?.folders !== undefined && isFar(route.folders.jobs.filesystem);
}

/** Bytes of output in flight. */
export function outputWindow(route: Route | undefined, toTerminal: boolean): number {
  if (toTerminal) return TERMINAL_WINDOW[route?.name ?? 'in-place'];
  // A trip by whole files may take half a minute. What is in flight lies in the folder, and then in a spool.
  if (route?.name === 'files') return WIDEST_WINDOW;
  return isFarRoute(route) ? FAR_PIPE_WINDOW : PIPE_WINDOW;
}

/** After this long without its server, a client fails the commands whose output it is piping. */
export function giveUpMs(route: Route | undefined): number {
  return GIVE_UP_MS + (route?.name === 'files' ? ABSENCE_MS : 0);
}

/** How often to ask the server for news. By whole files, each question and answer is a write that a store may bill. */
export function askEveryMs(route: Route, usualMs: number): number {
  return route.name === 'files' ? Math.max(usualMs, FILES_ASK_MS) : usualMs;
}
