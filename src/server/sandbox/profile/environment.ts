import { SYSTEM_PATH } from '../system/programs.js';
import type { Profile } from './profiles.js';

const HARMLESS = /^(LANG|LANGUAGE|LC_[A-Z]+|TZ|TERM)$/;

/** The variables that a command has before its own changes. An image brings its own, and gets none of the `server`'s. */
export function profileEnvironment(
  profile: Profile,
  server: Record<string, string>,
  inImage: boolean,
): Record<string, string> {
  if (inImage) return { ...profile.environment };
  if (profile.base !== 'strict') return { ...server, ...profile.environment };
  const kept = Object.entries(server).filter(([name]) => HARMLESS.test(name));
  return { ...Object.fromEntries(kept), PATH: `/usr/local/bin:${SYSTEM_PATH}`, HOME: '/tmp', ...profile.environment };
}
