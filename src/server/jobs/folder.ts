import { join } from 'node:path';
import { ignore } from '../../common/async.js';
import type { JobSpec } from '../../protocol/messages/spec.js';
import type { Confinement, Sandbox } from '../sandbox/types.js';

/** Gives a function that finds the folder in which a command starts, as the server's machine names it. */
export function folderFinder(
  sandbox: Sandbox,
  { cwd, profile, image, likeSshd }: JobSpec,
  confinement: Confinement | undefined,
): () => Promise<string | undefined> {
  return () =>
    sandbox
      .place({ command: { kind: 'login' }, cwd, profile, image, likeSshd }, confinement)
      .then(({ folder, subfolder }) => join(folder, subfolder), ignore);
}
