// From what a client asks and what its profile gives, to the plan of a container.
import { realpath } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { expandHome } from '../../../common/account.js';
import { FakeCmdError } from '../../../common/errors.js';
import { hasRawBytes } from '../../../common/raw-bytes.js';
import { isNamedNetwork } from '../../../protocol/messages/networks.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import type { CommandLimits } from '../limits/types.js';
import { account } from '../system/account.js';
import { isWithin } from '../system/mounts.js';
import type { Confinement, SandboxSettings } from '../types.js';
import { type ContainerPlan, type Copy, type FileView, WORKSPACE } from './container-plan.js';
import { narrowedOptions } from './options.js';
import {
  accessTo,
  type AllowedPaths,
  checkedVolumes,
  folderFault,
  folderRefusal,
  mountFault,
  realOrAsWritten,
} from './paths.js';
import { chooseProfile, confines, hasImage, loadProfiles, type Profile, type Profiles, showsHome } from './profiles.js';
import { sshFilesOfRoot } from './ssh-config.js';
import { existingFolders, RESOLVER_FOLDERS, systemView } from './view.js';

export interface Planned {
  profile: Profile;
  plan: ContainerPlan;
  /** The folder that the command starts in, as the machine knows it. */
  folder: string;
  /** In an image, the command's folder relative to /workspace. Otherwise `.`. */
  subfolder: string;
}

export interface Planner {
  profiles: Profiles;
  /** Throws a refusal if the spec asks for more than its profile gives. */
  plan(spec: JobSpec, confinement?: Confinement): Promise<Planned>;
}

export async function refuseMovedPaths({
  name,
  readable,
  writable,
}: Pick<Profile, 'name' | 'readable' | 'writable'>): Promise<void> {
  for (const path of [...readable, ...writable]) {
    if ((await realpath(path).catch(() => undefined)) === path) continue;
    throw new FakeCmdError(
      'refused',
      `${path}, a path of the profile ${name}, is missing or has become a link\nRestore it, or correct the config file and run server_restart.`,
    );
  }
}

export async function openPlanner(
  settings: SandboxSettings,
  limitsFor: (profile: Profile, spec: JobSpec, confinement?: Confinement) => CommandLimits,
): Promise<Planner> {
  const home = [settings.environment['HOME'], account()?.homedir].find((path) => path?.startsWith('/')) ?? '/';
  const [profiles, system, realStart, homes, homeFault] = await Promise.all([
    loadProfiles(settings),
    systemView([settings.startFolder, home]),
    realOrAsWritten(settings.startFolder),
    Promise.all([home, account()?.homedir || home].map(realOrAsWritten)),
    folderFault(home),
  ]);

  function standardView({ readable, writable }: Profile, hidden: string[]): FileView {
    const stillWritable = system.writable.filter((path) => !readable.some((folder) => isWithin(path, folder)));
    return { readOnly: [...system.readOnly, ...readable], writable: [...stillWritable, ...writable], hidden };
  }

  async function plan(spec: JobSpec, confinement?: Confinement): Promise<Planned> {
    const profile = chooseProfile(profiles, spec.profile);
    const { name, base, pod, user, readable, writable } = profile;
    const options = narrowedOptions(spec, profile, profiles.usual, settings.networks?.names ?? []);
    const limits = limitsFor(profile, spec, confinement);
    const inImage = hasImage({ image: options.image, pod });
    const start = confinement?.startFolder ?? settings.startFolder;
    // After a `cd` in an image, a session knows its folder by the name that it has there.
    const subfolder =
      inImage && isWithin(spec.cwd ?? '', WORKSPACE) ? `.${spec.cwd?.slice(WORKSPACE.length)}` : undefined;
    const startsAtHome = spec.likeSshd && !confinement && !inImage && showsHome(profile) && !homeFault;
    const cwd = spec.cwd ?? (startsAtHome ? '~' : '.');
    const asked = subfolder === undefined ? resolve(start, expandHome(cwd, home)) : start;
    const inUserNamespace = process.getuid?.() !== 0 && base !== 'host' && !inImage;
    const [workFolder, hidden, sshFiles] = await Promise.all([
      realOrAsWritten(asked),
      existingFolders([...settings.hidden, ...(isNamedNetwork(options.network) ? RESOLVER_FOLDERS : [])]),
      // ssh goes by the account's home, whatever HOME says.
      inUserNamespace ? sshFilesOfRoot(base === 'strict' ? undefined : homes[1]) : [],
      refuseMovedPaths(profile),
    ]);
    const copiesOutside = (folders: string[]): Copy[] =>
      sshFiles.filter(({ path }) => !folders.some((folder) => isWithin(path, folder)));
    const common = {
      ...options,
      profile: { name, base },
      workFolder,
      pod,
      user,
      pull: profile.pull ?? false,
      limits,
      terminal: spec.terminal !== undefined,
    };

    if (base !== 'strict' && !inImage) {
      if (spec.volumes?.length) {
        const cause = `--volume has no use in the profile ${name}, whose commands see the machine's files where they are`;
        throw new FakeCmdError('refused', `${cause}\nAdd --image or --profile strict.`);
      }
      const files = base === 'host' ? { readOnly: readable, writable: [], hidden: [] } : standardView(profile, hidden);
      return {
        profile,
        plan: { ...common, files, volumes: [], copies: copiesOutside(hidden) },
        folder: asked,
        subfolder: '.',
      };
    }

    const root = confinement ? await realOrAsWritten(start) : realStart;
    const allowed: AllowedPaths = {
      readable,
      writable: [root, ...writable],
      hidden: await Promise.all(settings.hidden.map(realOrAsWritten)),
      homes: base === 'strict' ? ['/', ...homes] : [],
      distrusted: base === 'strict' || confinement !== undefined || confines(profiles.usual),
    };
    const fault = mountFault(workFolder, allowed) ?? (await folderFault(workFolder));
    if (fault) throw folderRefusal(asked, fault);
    if (hasRawBytes(workFolder)) throw folderRefusal(workFolder, "is not UTF-8, so it can't be mounted");
    const canWrite = accessTo(workFolder, allowed) === 'write';
    if (inImage && !canWrite) throw folderRefusal(asked, 'is read-only in this profile');
    // An operator keeps the whole of their own folder, wherever in it they are.
    const own = confinement && !inImage && isWithin(workFolder, root) ? root : workFolder;
    const mounted = [...(canWrite ? [own] : []), ...writable];
    for (const path of mounted) {
      const exposure = mountFault(path, allowed);
      if (exposure)
        throw new FakeCmdError(
          'refused',
          `the profile ${name} can't give ${path}: it ${exposure}\nGive it a narrower folder.`,
        );
    }
    const asVolume = (readOnly: boolean) => (path: string) => ({ source: path, target: path, readOnly });
    // A read-only path within the working folder also appears beneath /workspace, and must be read-only there too.
    const twice = readable
      .filter((path) => isWithin(path, workFolder))
      .map((source) => ({ source, target: join(WORKSPACE, relative(workFolder, source)), readOnly: true }));
    const volumes = [
      ...(inImage ? [...readable.map(asVolume(true)), ...writable.map(asVolume(false)), ...twice] : []),
      ...(await checkedVolumes(spec.volumes ?? [], (path) => resolve(workFolder, expandHome(path, home)), allowed)),
    ];
    // `strict` shows system folders such as /usr. A home or work folder inside one is hidden, unless the profile gives
    // it.
    const personal = system.writable.filter(
      (path) => !inImage && ![...readable, ...mounted].some((given) => isWithin(path, given)),
    );
    const files = { readOnly: readable, writable: mounted, hidden: [...hidden, ...personal] };
    // Nothing is copied from where a command can write: it could swap the file for a symlink to one that it must not
    // read.
    const copies = copiesOutside([...files.hidden, ...allowed.writable, ...volumes.map(({ target }) => target)]);
    return { profile, plan: { ...common, files, volumes, copies }, folder: workFolder, subfolder: subfolder ?? '.' };
  }

  return { profiles, plan };
}
