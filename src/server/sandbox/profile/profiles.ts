// The server's profiles, and which of them a client may choose.
import { FakeCmdError } from '../../../common/errors.js';
import { suggest } from '../../../common/spelling.js';
import { OPEN_FILES_VARIABLE } from '../system/descriptors.js';
import { SYSTEM_PATH } from '../system/programs.js';
import { type BuiltInProfile, profileNames, type ProfileSettings, type SandboxSettings } from '../types.js';
import { realOrAsWritten } from './paths.js';

export interface Profile extends ProfileSettings {
  name: string;
  network: string;
  /** The config file gives it `none` or a named network, so its commands can join no other. */
  networkIsFixed: boolean;
  readable: string[];
  writable: string[];
}

export interface Profiles {
  byName: Map<string, Profile>;
  /** That of a command that names none. */
  usual: Profile;
}

function named(byName: Map<string, Profile>, name: string): Profile {
  const profile = byName.get(name);
  if (profile) return profile;
  const cause = `the server has no profile ${JSON.stringify(name.slice(0, 100))}`;
  throw new FakeCmdError(
    'refused',
    `${cause}; ${suggest(name, [...byName.keys()])}\nAn admin can add one in a config file: server_restart --config FILE`,
  );
}

/**
 * Symlinks in the profiles' paths are resolved once, as the server starts. If that were done for each command, an
 * earlier one could redirect a link to a folder that the profile does not allow.
 */
export async function followLinks(settings: SandboxSettings): Promise<SandboxSettings> {
  if (settings.linksFollowed) return settings;
  const real = (paths: string[] = []): Promise<string[]> => Promise.all(paths.map(realOrAsWritten));
  const profiles: Record<string, ProfileSettings> = {};
  for (const [name, profile] of Object.entries(settings.profiles ?? {}))
    profiles[name] = { ...profile, readable: await real(profile.readable), writable: await real(profile.writable) };
  return { ...settings, profiles, linksFollowed: true };
}

export async function loadProfiles(settings: SandboxSettings): Promise<Profiles> {
  const { profiles = {}, defaultProfile = 'standard' } = await followLinks(settings);
  const byName = new Map<string, Profile>();
  for (const name of profileNames(profiles)) {
    const written = profiles[name] ?? { base: name as BuiltInProfile };
    byName.set(name, {
      ...written,
      name,
      network: written.network ?? (written.base === 'strict' ? 'none' : 'host'),
      networkIsFixed: (written.network ?? 'host') !== 'host',
      readable: written.readable ?? [],
      writable: written.writable ?? [],
    });
  }
  return { byName, usual: named(byName, defaultProfile) };
}

export function hasImage({ image, pod }: Pick<ProfileSettings, 'image' | 'pod'>): boolean {
  return image !== undefined || pod !== undefined;
}

/** Whether it keeps a command from some of what the server's user has. `standard` only guards against accidents. */
export function confines(profile: Profile): boolean {
  return profile.base === 'strict' || hasImage(profile) || profile.user !== undefined || profile.network !== 'host';
}

/** Whether a command of the profile may have this network. `strict` has none by default, but may join a named one. */
export function allowsNetwork({ network, networkIsFixed }: Profile, asked: string): boolean {
  return asked === 'none' || asked === network || (asked !== 'host' && !networkIsFixed);
}

export function networkInWords(network: string): string {
  return network === 'none'
    ? 'no network'
    : network === 'host'
      ? "the machine's network"
      : `only the network ${network}`;
}

/** Which restriction of the default profile a command would escape by choosing `other`, if any. */
export function restrictionLost(usual: Profile, other: Profile): string | undefined {
  if (usual.base === 'strict' && other.base !== 'strict') return 'is strict';
  if (hasImage(usual) && !hasImage(other) && other.base !== 'strict') return 'keeps commands in an image';
  if (usual.user !== undefined && other.user !== usual.user) return `runs commands as ${usual.user}`;
  if (!allowsNetwork(usual, other.network)) return `has ${networkInWords(usual.network)}`;
  if (usual.pid === 'private' && (other.base === 'host' || other.pid === 'host'))
    return "hides the machine's processes";
  return undefined;
}

export function chooseProfile({ byName, usual }: Profiles, name: string | undefined): Profile {
  const profile = name === undefined ? usual : named(byName, name);
  const lost = restrictionLost(usual, profile);
  if (!lost) return profile;
  const allowed = [...byName.values()].filter((other) => !restrictionLost(usual, other)).map((other) => other.name);
  throw new FakeCmdError(
    'refused',
    `--profile ${name} is wider than the server's default profile, which ${lost}\nChoose one of: ${allowed.join(', ')}\nThat default also keeps server_restart from changing --profile, so ask the server's owner.`,
  );
}

/** Whether a key without a policy may use the profile `host`, and so do all that the server's user can. */
export function allowsHost({ byName, usual }: Profiles): boolean {
  const host = named(byName, 'host');
  return host.base === 'host' && !confines(host) && !restrictionLost(usual, host);
}

export interface ShownProfile {
  name: string;
  showsHome: boolean;
}

/** Whether its commands have the home of the server's user as their own. */
export function showsHome(profile: ProfileSettings): boolean {
  return profile.base !== 'strict' && !hasImage(profile) && profile.user === undefined;
}

export function shownProfile({ profiles = {}, defaultProfile }: SandboxSettings, asked?: string): ShownProfile {
  const name = asked ?? defaultProfile ?? 'standard';
  return { name, showsHome: showsHome(profiles[name] ?? { base: name as BuiltInProfile }) };
}

const HARMLESS = /^(LANG|LANGUAGE|LC_[A-Z]+|TZ|TERM)$/;

/** The variables that a command has before its own changes. An image brings its own, and gets none of the `server`'s. */
export function profileEnvironment(
  profile: Profile,
  server: Record<string, string>,
  inImage: boolean,
): Record<string, string> {
  if (inImage) return { ...profile.environment };
  const { [OPEN_FILES_VARIABLE]: _ours, ...inherited } = server;
  if (profile.base !== 'strict') return { ...inherited, ...profile.environment };
  const kept = Object.entries(server).filter(([name]) => HARMLESS.test(name));
  return { ...Object.fromEntries(kept), PATH: `/usr/local/bin:${SYSTEM_PATH}`, HOME: '/tmp', ...profile.environment };
}
