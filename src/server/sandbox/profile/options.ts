// A client's --network, --image and --gpus: each may narrow its profile, and none may widen it.
import { FakeCmdError } from '../../../protocol/errors.js';
import type { JobSpec } from '../../../protocol/job/spec.js';
import type { ContainerPlan } from '../drivers/types.js';
import { confines, hasImage, type Profile } from './profiles.js';

const IMAGE = /^[A-Za-z0-9][\w.:/@-]{0,511}$/;
/** With one of these podman reads an image from any path of the server, or from a registry. */
const TRANSPORT =
  /^(dir|oci|oci-archive|docker-archive|docker-daemon|containers-storage|sif|tarball|ostree|atomic):|:\//;
const GPUS = /^\w[\w=,:.-]{0,511}$/;

function beyond(profile: Profile, option: string, has: string): FakeCmdError {
  return new FakeCmdError(
    'refused',
    `${option} is more than the profile ${profile.name} gives: it has ${has}\n` +
      "Choose another --profile, or have one added to the server's config file.",
  );
}

function malformed(option: string, expected: string, text: string): FakeCmdError {
  return new FakeCmdError('refused', `${option}: expected ${expected}, got ${JSON.stringify(text.slice(0, 100))}`);
}

function imageFor({ image }: JobSpec, profile: Profile, usual: Profile): string | undefined {
  if (image === undefined || image === profile.image) return profile.image;
  if (!IMAGE.test(image) || TRANSPORT.test(image)) throw malformed('--image', 'a name such as debian:12', image);
  if (profile.image !== undefined) throw beyond(profile, `--image ${image}`, `the image ${profile.image}`);
  // The server's other images are among the files that a confining server keeps from its clients.
  if (confines(usual)) throw beyond(profile, `--image ${image}`, 'no image');
  return image;
}

function gpusFor({ gpus }: JobSpec, profile: Profile): string | undefined {
  if (gpus === undefined || gpus === profile.gpus) return profile.gpus;
  if (!GPUS.test(gpus)) throw malformed('--gpus', 'all, a number or device=0,1', gpus);
  const given = profile.gpus ?? (profile.base === 'strict' || hasImage(profile) ? undefined : 'all');
  if (given === 'all') return gpus;
  throw beyond(profile, `--gpus ${gpus}`, given === undefined ? 'no GPUs' : `the GPUs ${given}`);
}

export function narrowedOptions(
  spec: JobSpec,
  profile: Profile,
  usual: Profile,
): Pick<ContainerPlan, 'network' | 'image' | 'gpus'> {
  if (spec.network === 'host' && profile.network === 'none') throw beyond(profile, '--network host', 'no network');
  return {
    network: spec.network ?? profile.network,
    image: imageFor(spec, profile, usual),
    gpus: gpusFor(spec, profile),
  };
}
