import { createReadStream } from 'node:fs';
import { mkdir, symlink } from 'node:fs/promises';
import { join } from 'node:path';
import { Folder } from '../../protocol/share/folder.js';
import { VOLUMES, type Upload } from '../../protocol/workflow/definition.js';
import { PRIVATE } from '../folder/trust.js';
import type { GrantedStep } from './store.js';

const RUNS = 'workflows';

export function workflowFolder(home: string, workflow: string): string {
  return join(home, RUNS, workflow);
}

export function volumeFolder(home: string, volume: string): string {
  return join(home, VOLUMES, volume);
}

/** The user's own commands can write in `home`, so no link there is followed. */
async function inFolder<T>(from: Folder, [first, ...rest]: string[], use: (folder: Folder) => Promise<T>): Promise<T> {
  if (first === undefined) return use(from);
  const folder = await from.ensureChild(first, PRIVATE);
  return inFolder(folder, rest, use).finally(() => folder.close());
}

async function inHome<T>(home: string, use: (folder: Folder) => Promise<T>): Promise<T> {
  await mkdir(home, { recursive: true, mode: PRIVATE });
  const folder = await Folder.open(home);
  return use(folder).finally(() => folder.close());
}

async function unpack(work: Folder, uploads: string, { path, offset, size, executable }: Upload): Promise<void> {
  const parts = path.split('/');
  await inFolder(work, parts.slice(0, -1), async (folder) => {
    const file = await folder.createFile(parts.at(-1) ?? '', executable ? 0o755 : 0o644);
    try {
      for await (const data of size > 0 ? createReadStream(uploads, { start: offset, end: offset + size - 1 }) : [])
        await file.appendFile(data as Buffer);
    } finally {
      await file.close();
    }
  });
}

/** Makes a step's working folder afresh, with its uploads and a link to each of its volumes. */
export function prepareWorkspace(home: string, workflow: string, step: GrantedStep, uploads: string): Promise<void> {
  return inHome(home, async (own) => {
    for (const volume of step.volumes) await inFolder(own, [VOLUMES, volume], async () => undefined);
    await inFolder(own, [RUNS, workflow], async (run) => {
      await run.removeTree(step.name);
      await inFolder(run, [step.name], async (work) => {
        for (const upload of step.uploads) await unpack(work, uploads, upload);
        for (const volume of step.volumes) {
          await inFolder(work, [VOLUMES], (links) =>
            links.at(volume, (path) => symlink(volumeFolder(own.path, volume), path)),
          );
        }
      });
    });
  });
}

/** Leaves the volumes. */
export function removeWorkspaces(home: string, workflow: string): Promise<void> {
  return inHome(home, (own) => inFolder(own, [RUNS], (runs) => runs.removeTree(workflow)));
}
