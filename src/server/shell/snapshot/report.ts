// Reads what a shell writes to its pipe for reports: listings of its state, and between them any other text.
import { formatSize } from '../../../common/units.js';
import type { Ending } from '../../../protocol/messages/ending.js';
import { MAX_STATE_BYTES, type ShellReport } from '../../../protocol/messages/shell-state.js';
import { MARK } from './list.js';

/** Quoting may have made four characters of one. */
const MOST_LISTING_BYTES = 4 * MAX_STATE_BYTES;
const MOST_SECTIONS = 10_000;

export const TOO_LARGE = `the shell's state would be over ${formatSize(MAX_STATE_BYTES)}`;

/** An ending on its way to the session, perhaps from a Slurm node. */
export type ReportedEnding = Ending & { shellReport?: ShellReport };

/** All texts are bytes, as Latin-1. */
export interface ReportListener {
  /** A signal can cut a listing short, and only a whole one is given. It is undefined if it is too large. */
  listing?(sections: string[] | undefined): void;
  /** What stands between two NULs outside of a listing. */
  text?(text: string): void;
}

/** Gives a function that takes the next bytes. */
export function reportReader(listener: ReportListener): (chunk: Buffer) => void {
  let sections: string[] | undefined;
  let [unfinished, bytes] = ['', 0];
  function take(text: string): void {
    if (text === MARK.begin) [sections, bytes] = [[], 0];
    else if (!sections) listener.text?.(text);
    else if (text === MARK.end) {
      listener.listing?.(bytes > MOST_LISTING_BYTES ? undefined : sections);
      sections = undefined;
    } else if ((bytes += text.length) <= MOST_LISTING_BYTES && sections.length < MOST_SECTIONS) sections.push(text);
  }
  return (chunk) => {
    const [first = '', ...rest] = chunk.toString('latin1').split('\0');
    if (unfinished.length <= MOST_LISTING_BYTES) unfinished += first;
    for (const next of rest) {
      take(unfinished);
      unfinished = next;
    }
  };
}
