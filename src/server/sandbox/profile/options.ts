// A client's --network, --pid, --image and --gpus: each may narrow its profile, and none may widen it.
import { FakeCmdError } from '../../../common/errors.js';
import { requireDeclared } from '../../../protocol/messages/networks.js';
import type { JobSpec } from '../../../protocol/messages/spec.js';
import type { ContainerPlan } from './container-plan.js';
import { allowsNetwork, confines, hasImage, networkInWords, type Profile } from './profiles.js';

const IMAGE = /^[A-Za-z0-9][\w.:/@-]{0,511}$/;
/** With a transport prefix, podman would read an image from any path on the server, or pull it from a registry. */
const TRANSPORT =
  /^(dir|oci|oci-archive|docker-archive|docker-daemon|containers-storage|sif|tarball|ostree|atomic):|:\//;
const GPUS = /^\w[\w=,:.-]{0,511}$/;

function beyond(profile: Profile, option: string, has: string): FakeCmdError {
  return new FakeCmdError(
    'refused',
    `${option} is more than the profile ${profile.name} gives: it has ${has}\n` +
      "Choose another --profile, or have one added to the server's config file, which server_restart reads anew.",
  );
}

function malformed(option: string, expected: string, text: string): FakeCmdError {
  return new FakeCmdError('refused', `${option}: expected ${expected}, got ${JSON.stringify(text.slice(0, 100))}`);
}

function imageFor({ image }: JobSpec, profile: Profile, usual: Profile): string | undefined {
  if (image === undefined || image === profile.image) return profile.image;
  if (!IMAGE.test(image) || TRANSPORT.test(image)) throw malformed('--image', 'a name such as debian:12', image);
  if (profile.image !== undefined) throw beyond(profile, `--image ${image}`, `the image ${profile.image}`);
  // If the default profile confines commands, the server's other images are off limits too: they may hold private
  // files.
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

function pidFor(spec: JobSpec, profile: Profile, usual: Profile): ContainerPlan['pid'] {
  const cannotShare = profile.base === 'strict' || hasImage(profile) || spec.image !== undefined || !!profile.user;
  const lockedByServer = profile.pid === 'private' || usual.pid === 'private';
  const locked = cannotShare || lockedByServer || (confines(profile) && profile.pid !== 'host');
  const asked = spec.pid ?? profile.pid;
  if (asked === 'host' && locked) throw beyond(profile, '--pid host', 'a PID namespace for each command');
  if (asked || lockedByServer) return asked ?? 'private';
  return spec.interactive && !locked && (spec.network ?? 'host') === 'host' ? 'host-if-possible' : undefined;
}

function networkFor({ network }: JobSpec, profile: Profile, usual: Profile, declared: string[]): string {
  if (network === undefined) return profile.network;
  requireDeclared(network, declared);
  const narrower = [profile, usual].find((other) => !allowsNetwork(other, network));
  if (narrower) throw beyond(narrower, `--network ${network}`, networkInWords(narrower.network));
  return network;
}

export function narrowedOptions(
  spec: JobSpec,
  profile: Profile,
  usual: Profile,
  networks: string[],
): Pick<ContainerPlan, 'network' | 'pid' | 'image' | 'gpus'> {
  return {
    network: networkFor(spec, profile, usual, networks),
    pid: pidFor(spec, profile, usual),
    image: imageFor(spec, profile, usual),
    gpus: gpusFor(spec, profile),
  };
}
