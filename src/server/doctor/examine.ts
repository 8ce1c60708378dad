import { errorMessage } from '../../protocol/errors.js';
import { LIMIT_NAMES, type LimitName, LIMITS } from '../../protocol/job/limits.js';
import { chooseEnforcer } from '../sandbox/caps/enforcer.js';
import { inWords, obstacle } from '../sandbox/caps/means.js';
import { findEngine } from '../sandbox/drivers/engine/engine.js';
import { openSandbox } from '../sandbox/sandbox.js';
import { DRIVER_NAMES, type SandboxSettings } from '../sandbox/types.js';
import { trySlurm } from './slurm.js';

export interface Finding {
  name: string;
  /** Null if it could not be tried. */
  works: boolean | null;
  /** The mechanism, or why not. */
  detail: string;
}

export interface Findings {
  drivers: Finding[];
  limits: Finding[];
  /** Why the server gets no cgroups, if it gets none. */
  whyNoCgroup: string | null;
}

async function tryDriver(name: string, settings: SandboxSettings, image: string | undefined): Promise<Finding> {
  if (name === 'slurm') return trySlurm(settings);
  const isEngine = name === 'podman' || name === 'docker';
  if (isEngine && image === undefined) {
    await findEngine(name);
    return { name, works: null, detail: 'it answers; name an image with --image to start a container' };
  }
  const sandbox = await openSandbox({
    ...settings,
    driver: name,
    ceilings: {},
    profiles: {},
    defaultProfile: 'standard',
  });
  try {
    const command = await sandbox.start({ command: { kind: 'line', line: 'exit 0' }, ...(isEngine && { image }) });
    command.stdout.resume();
    command.stderr?.resume();
    const { status, message } = await command.ended;
    if (status !== 0) throw new Error(message ?? `an empty command ended with status ${status}`);
    return { name, works: true, detail: name === 'host' ? 'ran a command, without a container' : 'ran a command' };
  } finally {
    await sandbox.close();
  }
}

/** Really runs a command with each driver, and asks the enforcer that a server started here would get. */
export async function examine(settings: SandboxSettings, namedImage: string | undefined): Promise<Findings> {
  const image = namedImage ?? Object.values(settings.profiles ?? {}).find((profile) => profile.image)?.image;
  const drivers: Finding[] = [];
  for (const name of DRIVER_NAMES.filter((driver) => driver !== 'auto')) {
    const failed = (error: unknown): Finding => {
      const [cause = ''] = errorMessage(error).split('\n');
      return { name, works: false, detail: cause.replace(`${name} does not work here: `, '') };
    };
    drivers.push(await tryDriver(name, settings, image).catch(failed));
  }
  const { enforcer, whyNoCgroup = null } = await chooseEnforcer();
  const judge = (limit: LimitName): Finding => {
    const [name, means] = [LIMITS[limit].flag, enforcer.means(limit)];
    if ('whyNot' in means) return { name, works: false, detail: means.whyNot };
    const why = obstacle(limit, settings.ceilings, settings.startFolder);
    return { name, works: !why, detail: why ?? inWords(limit, means.by) };
  };
  const limits = LIMIT_NAMES.map(judge);
  enforcer.close();
  return { drivers, limits, whyNoCgroup };
}
