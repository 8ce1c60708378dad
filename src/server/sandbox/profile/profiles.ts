// The server's profiles, and which of them a client may choose.
import { FakeCmdError } from '../../../protocol/errors.js';
import { suggest } from '../../../protocol/spelling.js';
import { type BuiltInProfile, profileNames, type ProfileSettings, type SandboxSettings } from '../types.js';
import { realOrAsWritten } from './paths.js';

export interface Profile extends ProfileSettings {
  name: string;
  network: 'none' | 'host';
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
  throw new FakeCmdError('refused', `${cause}; ${suggest(name, [...byName.keys()])}`);
}

/** Links in the profiles' paths are followed once, as the server starts: a command may be able to change them later. */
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
  return profile.base === 'strict' || hasImage(profile) || profile.user !== undefined || profile.network === 'none';
}

/** The confinement of the `usual` profile that a command would shed by choosing `other`. */
export function shedBy(usual: Profile, other: Profile): string | undefined {
  if (usual.base === 'strict' && other.base !== 'strict') return 'is strict';
  if (hasImage(usual) && !hasImage(other) && other.base !== 'strict') return 'keeps commands in an image';
  if (usual.user !== undefined && other.user !== usual.user) return `runs commands as ${usual.user}`;
  if (usual.network === 'none' && other.network !== 'none') return 'has no network';
  return undefined;
}

export function chooseProfile({ byName, usual }: Profiles, name: string | undefined): Profile {
  const profile = name === undefined ? usual : named(byName, name);
  const shed = shedBy(usual, profile);
  if (!shed) return profile;
  const allowed = [...byName.values()].filter((other) => !shedBy(usual, other)).map((other) => other.name);
  throw new FakeCmdError(
    'refused',
    `--profile ${name} is wider than the server's default profile, which ${shed}\nChoose one of: ${allowed.join(', ')}`,
  );
}
