// Processes that outlive their command, as with nohup or setsid, go on as a job of their own.
import { hkdfSync } from 'node:crypto';
import type { Ending } from '../../protocol/messages/ending.js';
import type { JobInfo } from '../../protocol/messages/requests.js';
import type { RunRequest } from './types.js';

/** Derived from the command's own key, so that a keeper and any later server arrive at the same one. */
export function survivorsKey(commandKey: string, id: string): string {
  return Buffer.from(hkdfSync('sha256', Buffer.from(commandKey, 'hex'), id, 'fake-cmd survivors key', 32)).toString(
    'hex',
  );
}

export function survivorsRequest(
  { key, lifetime, spec: { command, discardOutput } }: RunRequest,
  id: string,
): RunRequest {
  return {
    id,
    key: survivorsKey(key, id),
    spec: { command, discardOutput },
    lifetime: lifetime === 'detached' ? 'detached' : 'prompt',
  };
}

/** The job is listed under the command's text, since the processes' own arguments may hold a secret. */
export function survivorsInfo(command: JobInfo, id: string): JobInfo {
  const now = command.endedAt ?? new Date().toISOString();
  return {
    ...command,
    id,
    name: null,
    state: 'running',
    background: true,
    terminal: false,
    input: false,
    killDisabled: false,
    submittedAt: now,
    dueAt: null,
    after: undefined,
    startedAt: now,
    endedAt: null,
    ending: null,
  };
}

/** Names the survivors' job in the command's ending: also as a hint, which older clients show too. */
export function withSurvivors(ending: Ending, { id, lifetime }: RunRequest): Ending {
  const short = id.slice(0, 8);
  const lasts = lifetime === 'detached' ? '' : ', until the server stops';
  const hint = `what it left running goes on as job ${short}${lasts}; see job logs ${short}, or job stop ${short}`;
  return { ...ending, survivorsJob: id, hint: ending.hint ? `${hint}\n${ending.hint}` : hint };
}
