import { join, resolve } from 'node:path';
import { FakeCmdError } from '../../common/errors.js';
import { exactRealPath } from '../../common/exact-system.js';
import { parseLimits, type Limits } from '../../protocol/messages/limits.js';
import { stateFolder } from '../../common/local-folders.js';
import { requireUtf8 } from '../../common/raw-bytes.js';
import { ROOT } from '../../protocol/share/layout.js';
import { snakeCase, suggest } from '../../common/spelling.js';
import { parseFrom } from '../../common/units.js';
import type { Policy } from '../access/policy.js';
import { networksFolderOf } from '../state/state-folder.js';
import type { ServerOptions } from './options.js';
import { profileNames, type ProfileSettings, type SandboxSettings } from '../sandbox/types.js';
import { inheritedEnvironment } from './environment.js';
import type { ConfigFile } from './file.js';
import { OPTIONS, OPTION_NAMES, type OptionValues } from './option-table.js';

export interface Settings extends OptionValues {
  limits: Limits;
  networks: string[];
  profiles: Record<string, ProfileSettings>;
  policies: Record<string, Policy>;
  startFolder: string;
}

/** Checks the options, and fills them in from the config file and then the defaults. */
export async function resolveSettings(options: ServerOptions): Promise<Settings> {
  const start = options.cwd ?? '.';
  requireUtf8(
    'the start folder',
    await exactRealPath(start).catch(() => start),
    'Start the server in another folder. Commands can still go there, with cd or --cwd.',
  );
  const file: ConfigFile =
    options.config === undefined ? {} : await (await import('./file.js')).readConfigFile(options.config);
  const plain = OPTION_NAMES.map((name) => {
    const given = options[name];
    if (given === undefined) return [name, file[name] ?? OPTIONS[name].parse(OPTIONS[name].default)];
    return [name, parseFrom<unknown>(`--${snakeCase(name)}`, OPTIONS[name].parse, String(given))];
  });
  const settings: Settings = {
    ...(Object.fromEntries(plain) as OptionValues),
    limits: { ...file.limits, ...parseLimits(options.limits) },
    networks: file.networks ?? [],
    profiles: file.profiles ?? {},
    policies: file.policies ?? {},
    startFolder: resolve(start),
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
  { driver, limits, networks, profiles, profile, startFolder }: Settings,
  dir: string,
): SandboxSettings {
  return {
    driver,
    ceilings: limits,
    profiles,
    defaultProfile: profile,
    networks: { names: networks, folder: networksFolderOf(dir) },
    startFolder,
    environment: inheritedEnvironment(),
    hidden: [stateFolder(), join(dir, ROOT)],
  };
}
