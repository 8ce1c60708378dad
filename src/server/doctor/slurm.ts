import { onSlurm } from '../sandbox/drivers/slurm/driver.js';
import { findSlurm, whyUnconfigured } from '../sandbox/drivers/slurm/programs.js';
import { pendingReasons } from '../sandbox/drivers/slurm/reasons.js';
import { loadProfiles } from '../sandbox/profile/profiles.js';
import { openSandbox } from '../sandbox/sandbox.js';
import { NeverStarted, type SandboxSettings } from '../sandbox/types.js';
import type { Finding } from './examine.js';

const LONGEST_WAIT_MS = 15_000;

async function tryJob(settings: SandboxSettings, profile: string): Promise<Omit<Finding, 'name'>> {
  const sandbox = await openSandbox(settings);
  const signal = AbortSignal.timeout(LONGEST_WAIT_MS);
  try {
    const command = await sandbox.start({ command: { kind: 'line', line: 'exit 0' }, profile }, undefined, { signal });
    command.stdout.resume();
    command.stderr?.resume();
    const { status, message } = await command.ended;
    if (status !== 0) throw new Error(message ?? `an empty command ended with status ${status}`);
    const [node, container = ''] = command.enforcement;
    return { works: true, detail: `ran a command; ${node}; ${container.replace(/ \(.*/, '')}` };
  } catch (error) {
    if (!(error instanceof NeverStarted && signal.aborted && error.ending.reason === 'cancelled')) throw error;
    return { works: null, detail: `a job had not started after ${LONGEST_WAIT_MS / 1000} s, and was cancelled` };
  } finally {
    await sandbox.close();
  }
}

/** A job may cost money, so one is submitted only if the settings would submit them too. */
export async function trySlurm(settings: SandboxSettings): Promise<Finding> {
  await findSlurm(settings.environment);
  const whyNot = whyUnconfigured(settings.environment);
  if (whyNot) throw new Error(whyNot);
  const { usual, byName } = await loadProfiles(settings);
  const profile = [usual, ...byName.values()].find((candidate) => onSlurm(candidate, settings.driver));
  if (profile) return { name: 'slurm', ...(await tryJob(settings, profile.name)) };
  await pendingReasons(settings.environment);
  return { name: 'slurm', works: null, detail: 'it answers; add --driver slurm to submit a job' };
}
