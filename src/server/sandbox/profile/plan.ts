// From what a client asks and what its profile gives, to the plan of a container.
import { realpath } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { FakeCmdError } from '../../../protocol/errors.js';
import type { JobSpec } from '../../../protocol/job/spec.js';
import type { Caps } from '../caps/types.js';
import type { ContainerPlan, FileView } from '../drivers/types.js';
import { account } from '../system/account.js';
import { isWithin } from '../system/mounts.js';
import type { Confinement, SandboxSettings } from '../types.js';
import { narrowedOptions } from './options.js';
import {
  accessTo,
  type Bounds,
  checkedVolumes,
  expandPath,
  folderFault,
  folderRefusal,
  mountFault,
  realOrAsWritten,
} from './paths.js';
import { chooseProfile, confines, hasImage, loadProfiles, type Profile, type Profiles } from './profiles.js';
import { existingFolders, systemView } from './view.js';

const WORKSPACE = '/workspace';

export interface Planned {
  profile: Profile;
  plan: ContainerPlan;
  /** The folder that the command starts in, as the machine knows it. */
  folder: string;
  /** The way from the plan's working folder to `folder`, for a container that has the former elsewhere. */
  descent: string;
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
      `${path}, a path of the profile ${name}, is missing or has become a link\nRestore it, or correct the config file and restart the server.`,
    );
  }
}

export async function openPlanner(
  settings: SandboxSettings,
  capsFor: (profile: Profile, spec: JobSpec, confinement?: Confinement) => Caps,
): Promise<Planner> {
  const home = settings.environment['HOME'] || account()?.homedir || '/';
  const [profiles, system, realStart, homes] = await Promise.all([
    loadProfiles(settings),
    systemView([settings.startFolder, home]),
    realOrAsWritten(settings.startFolder),
    Promise.all([home, account()?.homedir || home].map(realOrAsWritten)),
  ]);

  function standardView({ readable, writable }: Profile, hidden: string[]): FileView {
    const stillWritable = system.writable.filter((path) => !readable.some((folder) => isWithin(path, folder)));
    return { readOnly: [...system.readOnly, ...readable], writable: [...stillWritable, ...writable], hidden };
  }

  async function plan(spec: JobSpec, confinement?: Confinement): Promise<Planned> {
    const profile = chooseProfile(profiles, spec.profile);
    const { name, base, pod, user, readable, writable } = profile;
    const options = narrowedOptions(spec, profile, profiles.usual);
    const caps = capsFor(profile, spec, confinement);
    const inImage = hasImage({ image: options.image, pod });
    const start = confinement?.startFolder ?? settings.startFolder;
    // After a `cd` in an image, a session knows its folder by the name that it has there.
    const descent =
      inImage && isWithin(spec.cwd ?? '', WORKSPACE) ? `.${spec.cwd?.slice(WORKSPACE.length)}` : undefined;
    const asked = descent === undefined ? expandPath(spec.cwd ?? '.', start, home) : start;
    const [workFolder, hidden] = await Promise.all([
      realOrAsWritten(asked),
      existingFolders(settings.hidden),
      refuseMovedPaths(profile),
    ]);
    const common = {
      ...options,
      profile: { name, base },
      workFolder,
      pod,
      user,
      pull: profile.pull ?? false,
      caps,
      terminal: spec.terminal !== undefined,
    };

    if (base !== 'strict' && !inImage) {
      if (spec.volumes?.length) {
        const cause = `--volume has no use in the profile ${name}, whose commands see the machine's files where they are`;
        throw new FakeCmdError('refused', `${cause}\nAdd --image or --profile strict.`);
      }
      const files = base === 'host' ? { readOnly: readable, writable: [], hidden: [] } : standardView(profile, hidden);
      return { profile, plan: { ...common, files, volumes: [] }, folder: asked, descent: '.' };
    }

    const root = confinement ? await realOrAsWritten(start) : realStart;
    const bounds: Bounds = {
      readable,
      writable: [root, ...writable],
      hidden: await Promise.all(settings.hidden.map(realOrAsWritten)),
      homes: base === 'strict' ? ['/', ...homes] : [],
      distrusted: base === 'strict' || confinement !== undefined || confines(profiles.usual),
    };
    const fault = mountFault(workFolder, bounds) ?? (await folderFault(workFolder));
    if (fault) throw folderRefusal(asked, fault);
    const canWrite = accessTo(workFolder, bounds) === 'write';
    if (inImage && !canWrite) throw folderRefusal(asked, 'is read-only in this profile');
    // An operator keeps the whole of their own folder, wherever in it they are.
    const own = confinement && !inImage && isWithin(workFolder, root) ? root : workFolder;
    const mounted = [...(canWrite ? [own] : []), ...writable];
    for (const path of mounted) {
      const exposure = mountFault(path, bounds);
      if (exposure)
        throw new FakeCmdError(
          'refused',
          `the profile ${name} can't give ${path}: it ${exposure}\nGive it a narrower folder.`,
        );
    }
    const asVolume = (readOnly: boolean) => (path: string) => ({ source: path, target: path, readOnly });
    // A read-only path within the working folder is seen a second time, beneath /workspace.
    const twice = readable
      .filter((path) => isWithin(path, workFolder))
      .map((source) => ({ source, target: join(WORKSPACE, relative(workFolder, source)), readOnly: true }));
    const volumes = [
      ...(inImage ? [...readable.map(asVolume(true)), ...writable.map(asVolume(false)), ...twice] : []),
      ...(await checkedVolumes(spec.volumes ?? [], (path) => expandPath(path, workFolder, home), bounds)),
    ];
    // `strict` shows the system's folders, and a home or other work may lie within them.
    const personal = system.writable.filter(
      (path) => !inImage && ![...readable, ...mounted].some((given) => isWithin(path, given)),
    );
    const files = { readOnly: readable, writable: mounted, hidden: [...hidden, ...personal] };
    return { profile, plan: { ...common, files, volumes }, folder: workFolder, descent: descent ?? '.' };
  }

  return { profiles, plan };
}
