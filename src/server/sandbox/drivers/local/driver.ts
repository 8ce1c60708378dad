import { formatSize } from '../../../../protocol/job/quantities.js';
import type { Pipe } from '../../streams/pipes.js';
import { closeInheritedArgv } from '../../system/inherited.js';
import { requireProgram } from '../../system/programs.js';
import type { Driver, DriverTools, FileView } from '../types.js';
import { LocalContainer } from './container.js';

const ISOLATION =
  'own PID, IPC, UTS and mount namespaces, no capabilities or new privileges, system folders read-only, ' +
  "the server's own files hidden";

/** The argv that runs what follows it as process 1 of a container with this view. */
export type Launcher = (files: FileView) => string[];

/** A driver whose commands are the server's own descendants. Without a launcher they get caps and no container. */
export async function localDriver(tools: DriverTools, name: string, launcher: Launcher | undefined): Promise<Driver> {
  const setsid = await requireProgram('setsid', 'util-linux');
  const closeInherited = await closeInheritedArgv();
  const { enforcer, pipes } = tools;
  return {
    isolates: launcher !== undefined,
    refusal: ({ image, pod }) => ((image ?? pod) ? "can't run an image" : undefined),
    describe: ({ caps }) => [
      launcher ? `container: ${name} (${ISOLATION})` : `container: none (the ${name} driver isolates nothing)`,
      `memory: ${formatSize(caps.memory)}, enforced by ${enforcer.mechanism}`,
      `processes: ${caps.pidsLimit}, enforced by ${enforcer.mechanism}`,
    ],
    async create(plan, stdio) {
      const programs = { closeInherited, launcher: launcher?.(plan.files) ?? [], setsid };
      const [script] = (await pipes.take(1)) as [Pipe];
      const container = new LocalContainer({ plan, stdio, script, enforcer, programs });
      await container.ready();
      return container;
    },
  };
}
