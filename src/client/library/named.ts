// `connect` with a remembered name.
import type { JobSpec } from '../../protocol/messages/spec.js';
import { jobSpecFrom } from '../commands/job-options.js';
import { volumeTarget } from '../commands/names/overlay.js';
import { placeNamed, refuseRemembered, targetOf } from '../commands/names/place.js';
import type { Target } from '../foreground/shell.js';

/** A call's own options win. Its variables, limits and volumes are added to the remembered ones. */
function overlaySpec(remembered: JobSpec, own: JobSpec): JobSpec {
  const ownVariables = { ...own.env, ...own.secrets };
  const others = <Value>(variables: Record<string, Value> = {}): Record<string, Value> =>
    Object.fromEntries(Object.entries(variables).filter(([name]) => !Object.hasOwn(ownVariables, name)));
  const targets = own.volumes?.map(volumeTarget) ?? [];
  const volumes = remembered.volumes?.filter((volume) => !targets.includes(volumeTarget(volume)));
  const shell = remembered.command.kind === 'line' ? remembered.command.shell : undefined;
  return {
    ...remembered,
    ...Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined)),
    command: own.command.kind === 'line' ? { ...own.command, shell: own.command.shell ?? shell } : own.command,
    env: { ...others(remembered.env), ...own.env },
    secrets: remembered.secrets ? { ...others(remembered.secrets), ...own.secrets } : own.secrets,
    limits: { ...remembered.limits, ...own.limits },
    volumes: volumes ? [...volumes, ...(own.volumes ?? [])] : own.volumes,
  };
}

export async function lookUp(word: string): Promise<(Target & { withDefaults(spec: JobSpec): JobSpec }) | undefined> {
  const place = await placeNamed(word);
  if (place.name === undefined) return undefined;
  refuseRemembered(place, ['all', 'pty', 'encoding'], "the library's connect");
  const remembered = await jobSpecFrom(place.options, { kind: 'line', line: '' });
  return { ...targetOf(place), withDefaults: (spec) => overlaySpec(remembered, spec) };
}
