import { execFile } from 'node:child_process';
import * as v from 'valibot';
import { requireProgram } from '../../system/programs.js';

export type EngineName = 'podman' | 'docker';

/** An installed engine, and what it says of itself. */
export interface Engine {
  name: EngineName;
  path: string;
  /** Root in a container is the server's user outside. */
  rootless: boolean;
  /** What makes its cgroups: `cgroupfs` or `systemd`. */
  cgroupManager: string;
  /** Whether it can set the two caps that every command has. */
  hasCgroups: boolean;
}

/** A daemon that hangs must not hang the server. */
const ANSWER_MS = 60_000;

/**
 * An engine gets the server's own environment, for its store and socket, and nothing of a command's. Its folder is one
 * that can't be written, since conmon leaves a file named `oom` there.
 */
export const ENGINE_OPTIONS = { cwd: '/proc', detached: true } as const;

const PodmanInfo = v.object({
  host: v.object({
    cgroupManager: v.string(),
    cgroupControllers: v.nullish(v.array(v.string()), []),
    security: v.object({ rootless: v.boolean() }),
  }),
});

const DockerInfo = v.object({
  CgroupDriver: v.string(),
  MemoryLimit: v.boolean(),
  PidsLimit: v.boolean(),
  SecurityOptions: v.nullish(v.array(v.string()), []),
});

/** Gives what it printed, or throws what it complained of. */
export function askEngine(path: string, args: string[]): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(path, args, { ...ENGINE_OPTIONS, timeout: ANSWER_MS, killSignal: 'SIGKILL' }, (error, stdout, stderr) =>
      error ? reject(new Error(stderr.trim() || error.message)) : resolve(stdout),
    );
  });
}

function traits(name: EngineName, info: unknown): Omit<Engine, 'name' | 'path'> {
  if (name === 'podman') {
    const { cgroupManager, cgroupControllers, security } = v.parse(PodmanInfo, info).host;
    const hasCgroups = ['memory', 'pids'].every((controller) => cgroupControllers.includes(controller));
    return { rootless: security.rootless, cgroupManager, hasCgroups };
  }
  const { CgroupDriver, MemoryLimit, PidsLimit, SecurityOptions } = v.parse(DockerInfo, info);
  const rootless = SecurityOptions.includes('name=rootless');
  return { rootless, cgroupManager: CgroupDriver, hasCgroups: MemoryLimit && PidsLimit };
}

export async function findEngine(name: EngineName): Promise<Engine> {
  const path = await requireProgram(name, name === 'docker' ? 'docker.io' : name, `${name.toUpperCase()}_BIN`);
  const answer = await askEngine(path, ['info', '--format={{json .}}']);
  try {
    return { name, path, ...traits(name, JSON.parse(answer)) };
  } catch {
    throw new Error(`${path} does not answer \`info\` as ${name} does; if it stands for podman, use the podman driver`);
  }
}

/** A container's process 1, by the id that the server knows it by. */
export async function initOf({ path }: Engine, container: string): Promise<number> {
  return Number(await askEngine(path, ['container', 'inspect', '--format={{.State.Pid}}', container]));
}

/** The arguments that end and remove a container at once. */
export function removal({ name }: Engine, container: string): string[] {
  return ['rm', '--force', '--volumes', ...(name === 'podman' ? ['--time=0'] : []), container];
}
