import { stat } from 'node:fs/promises';
import { errorCode, errorMessage, FakeCmdError } from '../../protocol/errors.js';
import type { JobSpec } from '../../protocol/job/spec.js';
import { printable } from '../../protocol/printable.js';
import { chooseEnforcer } from './caps/enforcer.js';
import { usableMemory } from './caps/hierarchy.js';
import { chooseDriver } from './drivers/choose.js';
import type { Container, ContainerPlan, Driver, StartScript } from './drivers/types.js';
import { lowerCaps, serverCaps } from './limits.js';
import { hiddenFolders, refuseOtherIsolation, systemView } from './profile.js';
import { findPrograms, NO_FOLDER, startScript, workingFolder } from './script.js';
import { abandon, prepare, run } from './start.js';
import { PipeSupply } from './streams/pipes.js';
import { loadPty } from './streams/terminal.js';
import type { Contained, Sandbox, SandboxSettings } from './types.js';

const NO_CONTAINER =
  "commands run WITHOUT a container: they can read the server's keys and change all that its user can";

async function refuseBadFolder(folder: string): Promise<void> {
  const fault = await stat(folder).then(
    (found) => (found.isDirectory() ? undefined : 'is not a folder'),
    (error) => (errorCode(error) === 'ENOENT' ? 'does not exist' : `can't be entered (${errorCode(error)})`),
  );
  if (fault) throw folderRefusal(folder, fault);
}

function folderRefusal(folder: string, fault: string): FakeCmdError {
  const cause = `the working folder ${printable(folder)} ${fault} on the server`;
  return new FakeCmdError('refused', `${cause}\nChoose another with cd or --cwd.`);
}

async function tryOut(driver: Driver, pipes: PipeSupply, plan: ContainerPlan): Promise<void> {
  const { stdout, stderr, ended } = await run(await prepare(driver, pipes, plan, {}), { setUp: ':', exec: 'exit 0' });
  stdout.destroy();
  stderr?.destroy();
  const { status, message } = await ended;
  if (status !== 0) throw new Error(message ?? `an empty command ended with status ${status}`);
}

/** Chooses a driver by really starting a container. Throws a FakeCmdError if the settings can't be honoured. */
export async function openSandbox(settings: SandboxSettings): Promise<Sandbox> {
  const ceilings = serverCaps(settings.ceilings, usableMemory());
  const [system, programs] = await Promise.all([systemView(settings), findPrograms(settings)]);
  const planFor = async (spec: Pick<JobSpec, 'limits' | 'terminal'>): Promise<ContainerPlan> => ({
    profile: { name: 'standard', base: 'standard' },
    workFolder: settings.startFolder,
    network: 'host',
    volumes: [],
    pull: false,
    caps: lowerCaps(ceilings, spec.limits),
    files: { ...system, hidden: await hiddenFolders(settings) },
    terminal: spec.terminal !== undefined,
  });
  const ordinary = await planFor({});

  const { enforcer, whyNoCgroup } = await chooseEnforcer(ceilings);
  const pipes = new PipeSupply();
  const closeTools = (): Promise<void> => pipes.close().then(() => enforcer.close());
  const { driver, passedOver } = await chooseDriver(settings.driver, { pipes, enforcer }, (candidate) =>
    tryOut(candidate, pipes, ordinary),
  ).catch((error) => closeTools().then(() => Promise.reject(error)));

  const containers = new Set<Container>();
  const starts = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;

  function checkedScript(spec: JobSpec): StartScript {
    refuseOtherIsolation(spec);
    lowerCaps(ceilings, spec.limits);
    return startScript(spec, settings, programs);
  }

  async function start(spec: JobSpec): Promise<Contained> {
    const script = checkedScript(spec);
    try {
      const prepared = await prepare(driver, pipes, await planFor(spec), spec);
      const { container } = prepared;
      containers.add(container);
      void container.exited.then(() => containers.delete(container));
      if (closing) await abandon(prepared);
      return await run(prepared, script);
    } catch (error) {
      if (error instanceof FakeCmdError) throw error;
      if (closing) throw new FakeCmdError('refused', 'the server is stopping');
      if (errorMessage(error).includes(NO_FOLDER)) {
        await refuseBadFolder(workingFolder(spec, settings));
        throw folderRefusal(workingFolder(spec, settings), 'is hidden from commands, or closed to them,');
      }
      throw new FakeCmdError('refused', `the container could not start: ${errorMessage(error)}`);
    } finally {
      // Not before the caller has seen the command start.
      setImmediate(() => pipes.restock());
    }
  }

  async function close(): Promise<void> {
    containers.forEach((container) => container.signal('SIGKILL'));
    await Promise.allSettled(starts);
    await Promise.all([...containers].map((container) => container.exited));
    await closeTools();
  }

  return {
    summary: [...driver.describe(ordinary), ...(whyNoCgroup ? [`no cgroups: ${whyNoCgroup}`] : []), ...passedOver],
    warnings: driver.isolates ? [] : [NO_CONTAINER],
    async check(spec) {
      checkedScript(spec);
      if (spec.terminal) await loadPty();
      await refuseBadFolder(workingFolder(spec, settings));
    },
    start(spec) {
      const started = start(spec).finally(() => starts.delete(started));
      starts.add(started);
      return started;
    },
    close: () => (closing ??= close()),
  };
}
