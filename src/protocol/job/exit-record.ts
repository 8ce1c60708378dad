import * as v from 'valibot';
import type { Folder } from '../share/folder.js';
import { EXIT_FILE, MODES } from '../share/layout.js';
import { FORMAT } from '../version.js';
import { OutcomeSchema, finalState, type Ending } from './ending.js';

export interface JobTimes {
  submittedAt: string;
  startedAt: string | null;
  endedAt: string | null;
}

/** Writes the plain record of how a job ended. Parsing by the outcome's schema leaves out every text. */
export function writeExitRecord(
  folder: Folder,
  job: string,
  { submittedAt, startedAt, endedAt }: JobTimes,
  ending: Ending,
): Promise<void> {
  const record = {
    format: FORMAT,
    job,
    state: finalState(ending),
    ...v.parse(OutcomeSchema, ending),
    submittedAt,
    startedAt,
    endedAt,
  };
  return folder.writeFile(EXIT_FILE, `${JSON.stringify(record, null, 2)}\n`, MODES.file);
}
