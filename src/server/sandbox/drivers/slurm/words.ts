// What srun says on its stderr, which the command's own never reaches.
import { type Ending, endingWithoutExit } from '../../../../protocol/job/ending.js';
import { printable } from '../../../../protocol/printable.js';

const QUEUED = /\bjob (\d+) queued and waiting for resources/;
const ROUTINE = /queued and waiting for resources|has been allocated resources|Job step aborted: Waiting/;
const CANCELLED = /\*\*\* ((?:STEP|JOB) .* CANCELLED AT .*?) \*\*\*/;
const REVOKED = /Job allocation \d+ has been revoked|Force Terminated job \d+|Job has been cancelled/;
const OUT_OF_MEMORY = /Detected \d+ oom.kill event.*|.*exceeded memory limit.*/i;
const MOST_LINES = 4;

export function queuedJob(said: string): string | undefined {
  return QUEUED.exec(said)?.[1];
}

/** Its last few complaints, on one line. */
export function complaint(said: string): string {
  const lines = said
    .split('\n')
    .map((line) => line.replace(/^((srun|slurmstepd\S*|error|fatal): )+/, '').trim())
    .filter((line) => line && !ROUTINE.test(line));
  return printable([...new Set(lines)].slice(-MOST_LINES).join('; ')) || 'srun ended without a word';
}

/** The ending of a job that Slurm itself has ended. */
export function endedBySlurm(said: string): Ending | undefined {
  const memory = OUT_OF_MEMORY.exec(said)?.[0];
  const words = CANCELLED.exec(said)?.[1] ?? REVOKED.exec(said)?.[0];
  const saying = (text: string): Ending => endingWithoutExit('cancelled', `Slurm: ${complaint(text)}`);
  if (memory) return { ...saying(memory), reason: 'memory-cap', signal: 'SIGKILL', status: 137 };
  if (!words) return undefined;
  if (words.includes('TIME LIMIT')) return { ...saying(words), reason: 'timeout', status: 124 };
  return words.includes('NODE FAILURE') ? endingWithoutExit('lost', `Slurm: ${complaint(words)}`) : saying(words);
}

/** Whether Slurm says that it ended the job, and not just that one of its processes ran out of memory. */
export function wasCancelled(said: string): boolean {
  return CANCELLED.test(said) || REVOKED.test(said);
}
