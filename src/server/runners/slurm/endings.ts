// How a Slurm job ended, read from srun's stderr. The command's own stderr never goes there, so it can't forge these.
import { TIMED_OUT_STATUS, type Ending, endingWithoutExit } from '../../../protocol/messages/ending.js';
import { printable } from '../../../common/printable.js';

const ROUTINE = /queued and waiting for resources|has been allocated resources|Job step aborted: Waiting/;
const CANCELLED = /\*\*\* ((?:STEP|JOB) .* CANCELLED AT .*?) \*\*\*/;
const REVOKED = /Job allocation \d+ has been revoked|Force Terminated job \d+|Job has been cancelled/;
const OUT_OF_MEMORY = /Detected \d+ oom.kill event.*|^.*exceeded memory limit.*/im;
const NO_AGENT = /(execve\(\)|Cannot find module).*/;
const MAX_LINES = 4;

/** The last few errors, on one line. */
function lastErrors(stderr: string): string {
  const lines = stderr
    .split('\n')
    .map((line) => line.replace(/^((srun|slurmstepd\S*|error|fatal): )+/, '').trim())
    .filter((line) => line && !ROUTINE.test(line));
  return printable([...new Set(lines)].slice(-MAX_LINES).join('; ')) || 'srun ended without a word';
}

/** The ending of a job that Slurm itself has ended. */
function endedBySlurm(stderr: string): Ending | undefined {
  const memory = OUT_OF_MEMORY.exec(stderr)?.[0];
  const notice = CANCELLED.exec(stderr)?.[1] ?? REVOKED.exec(stderr)?.[0];
  const cancelled = (text: string): Ending => endingWithoutExit('cancelled', `Slurm: ${lastErrors(text)}`);
  if (memory) return { ...cancelled(memory), reason: 'memory-cap', signal: 'SIGKILL', status: 137 };
  if (!notice) return undefined;
  if (notice.includes('TIME LIMIT')) return { ...cancelled(notice), reason: 'timeout', status: TIMED_OUT_STATUS };
  return notice.includes('NODE FAILURE')
    ? endingWithoutExit('lost', `Slurm: ${lastErrors(notice)}`)
    : cancelled(notice);
}

/** `reported` is the agent's word, if it sent one. */
export function endingFromSrun(stderr: string, reported: Ending | undefined, started: boolean): Ending {
  // Slurm's word comes first if it ended the job: a command that obeys its SIGTERM and exits with 0 has not finished.
  const maybeSlurm = CANCELLED.test(stderr) || REVOKED.test(stderr) || reported?.signal === 'SIGKILL';
  const known = maybeSlurm ? (endedBySlurm(stderr) ?? reported) : (reported ?? endedBySlurm(stderr));
  if (known) return known;
  if (started) return endingWithoutExit('lost', `lost: its Slurm job ended early: ${lastErrors(stderr)}`);
  const missing = NO_AGENT.exec(stderr)?.[0];
  if (!missing) return endingWithoutExit('not-started', `Slurm: ${lastErrors(stderr)}`);
  const advice = 'The nodes must see Node.js and fake-cmd at the same paths as the server does.';
  return endingWithoutExit('not-started', `on the node: ${lastErrors(missing)}\n${advice}`);
}
