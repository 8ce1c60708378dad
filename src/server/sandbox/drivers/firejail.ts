import { requireProgram, SYSTEM_PATH } from '../system/programs.js';
import { localDriver } from './local/driver.js';
import { layersOf } from './local/layers.js';
import type { ContainerPlan, OpenDriver } from './types.js';

const OPTIONS = [
  ...['--quiet', '--noprofile', '--keep-fd=3,4,5', '--ipc-namespace', '--caps.drop=all', '--nonewprivs'],
  ...['--deterministic-shutdown', '--deterministic-exit-code'],
  // What firejail takes away even without a profile.
  ...['--writable-var', '--writable-var-log', '--writable-run-user'],
];
const OPTION_FOR = { read: '--read-only', write: '--read-write', hidden: '--blacklist' } as const;
/** firejail reads a path as a pattern with macros, and says nothing if that matches no file. */
const NOT_LITERAL = /[*?[\]\\$]/;

function refusal(plan: ContainerPlan): string | undefined {
  if (plan.profile.base === 'strict') return "can't build the empty root of a strict profile";
  if (plan.user !== undefined) return "can't change the user";
  const pattern = layersOf(plan).find(({ target }) => NOT_LITERAL.test(target));
  return pattern && `would take the path ${pattern.target} for a pattern`;
}

export const openFirejail: OpenDriver = async (tools) => {
  const [firejail, env] = await Promise.all([
    requireProgram('firejail', 'firejail', 'FIREJAIL_BIN'),
    requireProgram('env', 'coreutils'),
  ]);
  return localDriver(tools, 'firejail', {
    hasOwnInit: true,
    refusal,
    argv: (plan) => [
      firejail,
      ...OPTIONS,
      ...(plan.network === 'none' ? ['--net=none'] : []),
      ...layersOf(plan).map(({ target, access }) => `${OPTION_FOR[access]}=${target}`),
      // It adds variables of its own.
      ...['--', env, '-i', `PATH=${SYSTEM_PATH}`],
    ],
  });
};
