import { FakeCmdError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/job/limits.js';
import { shellWord, type JobSpec } from '../../protocol/job/spec.js';
import { parsePipeline } from './pipeline.js';

/** What an operator may do. */
export interface Policy {
  /** The first is for a command that names none. Without them, `strict` alone. */
  profiles?: string[];
  limits?: Limits;
  maxCmds?: number;
  /** Names or absolute paths. With them, nothing else runs, and no line is given to a shell. */
  programs?: string[];
  /** Whether ports may be forwarded. Without it, as the server's `--allow-forward` says. */
  forward?: boolean;
}

/** Almost any other variable can make some program run another. */
const HARMLESS_VARIABLE = /^(LANG|LANGUAGE|LC_[A-Z]+|TZ|TERM|NO_COLOR|COLUMNS|LINES|OLDPWD)$/;

function refusal(what: string, wayOn: string): FakeCmdError {
  return new FakeCmdError('refused', `your policy does not allow ${what}\n${wayOn}`);
}

/** The spec with its profile settled, or a refusal. Its command is checked apart. */
export function underPolicy(spec: JobSpec, { profiles = ['strict'], programs }: Policy): JobSpec {
  const profile = spec.profile ?? profiles[0];
  if (profile === undefined || !profiles.includes(profile)) {
    throw refusal(
      `the profile ${JSON.stringify(profile?.slice(0, 200))}`,
      `It allows: ${profiles.join(', ') || 'none'}`,
    );
  }
  if (spec.image !== undefined) throw refusal('--image', "Ask the server's owner for a profile with that image.");
  if (programs) {
    // A volume could be mounted over an allowed program.
    if (spec.volumes?.length) throw refusal('--volume', "Ask the server's owner for a profile with that volume.");
    if (spec.terminal) throw refusal('a terminal', 'Run the program with cmd or inter.');
    for (const [option, variables] of [
      ['--env', spec.env],
      ['--secret', spec.secrets],
    ] as const) {
      const [name] =
        Object.entries(variables ?? {}).find(
          ([key, value]) => !HARMLESS_VARIABLE.test(key) || (key.startsWith('L') && value?.includes('/')),
        ) ?? [];
      if (name)
        throw refusal(
          `${option} ${name.slice(0, 200)}`,
          'It allows only the variables for language, time zone and terminal.',
        );
    }
  }
  return { ...spec, profile };
}

/** For a policy with programs: a `cd` that is safe to give to a shell. Nothing else that changes a session is. */
export function plainCd(line: string): string {
  const [[word, ...operands] = [], ...others] = parsePipeline(line);
  if (word !== 'cd' || others.length > 0)
    throw refusal(word === 'cd' ? 'a pipe from cd' : `${word?.slice(0, 200)}`, 'It allows only cd.');
  return ['cd', ...operands].map(shellWord).join(' ');
}
