import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { requireProgram } from '../../system/programs.js';

/** Where packages, a build from source and a configless cluster keep it. */
const USUAL_CONFIGS = [
  '/etc/slurm/slurm.conf',
  '/etc/slurm-llnl/slurm.conf',
  '/usr/local/etc/slurm.conf',
  '/run/slurm/conf/slurm.conf',
];
/** Slurm's programs take these for options. With SLURM_JOB_ID, srun would make a step of the server's own job. */
const OPTION_VARIABLE = /^(?!SLURM_CONF(_SERVER)?$)(SLURM|SRUN|SQUEUE|SCANCEL)_/;
const ANSWER_MS = 60_000;

export interface Slurm {
  srun: string;
  squeue: string;
  scancel: string;
  /** For those programs: the server's environment, and never anything of a command's. */
  options: { cwd: string; detached: true; env: Record<string, string> };
}

export async function findSlurm(environment: Record<string, string>): Promise<Slurm> {
  const find = (name: string): Promise<string> => requireProgram(name, 'slurm-client');
  const env = Object.fromEntries(Object.entries(environment).filter(([name]) => !OPTION_VARIABLE.test(name)));
  return {
    srun: await find('srun'),
    squeue: await find('squeue'),
    scancel: await find('scancel'),
    options: { cwd: '/', detached: true, env },
  };
}

/** Judged without asking any program, since without a configuration they search the DNS for a controller. */
export function whyUnconfigured({ SLURM_CONF, SLURM_CONF_SERVER }: Record<string, string>): string | undefined {
  if (SLURM_CONF) return existsSync(SLURM_CONF) ? undefined : `SLURM_CONF is ${SLURM_CONF}, which does not exist`;
  if (SLURM_CONF_SERVER || USUAL_CONFIGS.some((path) => existsSync(path))) return undefined;
  return `there is no ${USUAL_CONFIGS[0]}, and SLURM_CONF names no other`;
}

/** Gives what it printed, or throws what it complained of. */
export function askSlurm({ options }: Slurm, program: string, args: string[]): Promise<string> {
  const limits = { timeout: ANSWER_MS, killSignal: 'SIGKILL', maxBuffer: 64 * 2 ** 20 } as const;
  return new Promise((resolve, reject) => {
    execFile(program, args, { ...options, ...limits }, (error, stdout, stderr) =>
      error ? reject(new Error(stderr.trim() || error.message)) : resolve(stdout),
    );
  });
}

export const OWN_JOBS = `--user=${process.getuid?.()}`;
