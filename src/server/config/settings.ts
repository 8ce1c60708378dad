import { join, resolve } from 'node:path';
import { FakeCmdError } from '../../protocol/errors.js';
import { parseLimits, type Limits } from '../../protocol/job/limits.js';
import { stateFolder } from '../../protocol/local-folders.js';
import { ROOT } from '../../protocol/share/layout.js';
import { snakeCase, suggest } from '../../protocol/spelling.js';
import type { Policy } from '../access/policy.js';
import type { ServerOptions } from '../options.js';
import { profileNames, type ProfileSettings, type SandboxSettings } from '../sandbox/types.js';
import type { ConfigFile } from './file.js';
import { OPTIONS, OPTION_NAMES, parseFrom, type PlainOptions } from './option-table.js';

export interface Settings extends PlainOptions {
  limits: Limits;
  profiles: Record<string, ProfileSettings>;
  policies: Record<string, Policy>;
  startFolder: string;
}

/** Checks the options, and fills them in from the config file and then the defaults. */
export async function resolveSettings(options: ServerOptions): Promise<Settings> {
  const file: ConfigFile =
    options.config === undefined ? {} : await (await import('./file.js')).readConfigFile(options.config);
  const plain = OPTION_NAMES.map((name) => {
    const given = options[name];
    if (given === undefined) return [name, file[name] ?? OPTIONS[name].parse(OPTIONS[name].default)];
    return [name, parseFrom<unknown>(`--${snakeCase(name)}`, OPTIONS[name].parse, String(given))];
  });
  const settings: Settings = {
    ...(Object.fromEntries(plain) as PlainOptions),
    limits: { ...file.limits, ...parseLimits(options.limits) },
    profiles: file.profiles ?? {},
    policies: file.policies ?? {},
    startFolder: resolve(options.cwd ?? '.'),
  };
  const known = profileNames(settings.profiles);
  if (known.includes(settings.profile)) return settings;
  throw new FakeCmdError(
    'usage',
    `--profile: there is no profile ${JSON.stringify(settings.profile)}; ${suggest(settings.profile, known)}`,
  );
}

/** `dir` is the shared folder's real path. */
export function sandboxSettings(
  { driver, limits, profiles, profile, startFolder }: Settings,
  dir: string,
): SandboxSettings {
  const variables = Object.entries(process.env).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return {
    driver,
    ceilings: limits,
    profiles,
    defaultProfile: profile,
    startFolder,
    // The thread pool's size is this process's own business.
    environment: Object.fromEntries(variables.filter(([name]) => name !== 'UV_THREADPOOL_SIZE')),
    hidden: [stateFolder(), join(dir, ROOT)],
  };
}
