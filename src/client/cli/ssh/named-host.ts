// fake-cmd-ssh for a user who has remembered names.
import { join } from 'node:path';
import {
  findPlace,
  placeNamed,
  plainFolder,
  refuseRemembered,
  targetOf,
  withJobOptions,
  type Place,
} from '../../commands/names/place.js';
import type { Invocation, SshTask } from '../invocation.js';
import { folderNamedByHost, folderOfHost } from './host-folder.js';
import { bareHost } from './host-word.js';

/** A terminal, another encoding or discarded output would damage what scp, rsync and git send. */
export const NOT_FOR_SSH = ['all', 'pty', 'encoding', 'reader'];

/** A folder wins over a name, and a name over FAKE_CMD_DIR. */
async function placeOfHost(word: string, variable: string | undefined): Promise<Place> {
  const fallback = variable ? await findPlace(variable) : undefined;
  const dir = await folderNamedByHost(word, fallback?.dir);
  // One server in a folder of servers has the options of that folder's name.
  if (dir && fallback && dir === join(fallback.dir, bareHost(word))) return memberOf(fallback, dir);
  if (dir) return plainFolder(dir);
  const named = await placeNamed(bareHost(word));
  if (named.name !== undefined) return named;
  return fallback ?? plainFolder(await folderOfHost(word, undefined));
}

function memberOf(place: Place, dir: string): Place {
  const { all: _all, ...written } = place.written;
  return { ...place, dir, written };
}

export async function reachNamedHost(word: string, variable: string | undefined, task: SshTask): Promise<Invocation> {
  const place = await placeOfHost(word, variable);
  refuseRemembered(place, NOT_FOR_SSH, 'fake-cmd-ssh');
  const command = task.command && (await withJobOptions(task.command, {}, place));
  return { target: targetOf(place), task: { ...task, command } };
}
