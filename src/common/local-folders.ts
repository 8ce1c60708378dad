import { randomBytes } from 'node:crypto';
import { link, mkdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import * as v from 'valibot';
import { ignore } from './async.js';
import { FakeCmdError, errorCode, errorMessage } from './errors.js';
import { xdgFolder } from './account.js';

/** Where this host keeps keys and private state: never on the share. */
export function stateFolder(): string {
  return xdgFolder('XDG_STATE_HOME', '.local/state');
}

/** Where a server keeps its users' own files. */
export function dataFolder(): string {
  return xdgFolder('XDG_DATA_HOME', '.local/share');
}

/** Reads a versioned file of private state, if there is one. */
export async function readState<Schema extends v.GenericSchema>(
  path: string,
  schema: Schema,
): Promise<v.InferOutput<Schema> | undefined> {
  try {
    return v.parse(schema, JSON.parse(await readFile(path, 'utf8')));
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw new FakeCmdError(
      'unreachable',
      `can't read ${path}: ${errorMessage(error)}\nIt may be damaged, or from a newer fake-cmd. Restore it, or move it away to start afresh.`,
    );
  }
}

interface WriteOptions {
  keepExisting?: boolean;
  flush?: boolean;
}

export function writeState(path: string, value: unknown, options?: WriteOptions): Promise<void> {
  return writeStateText(path, `${JSON.stringify(value)}\n`, options);
}

/** Writes private state whole or not at all. With `keepExisting`, the first of several writers wins. */
export async function writeStateText(
  path: string,
  text: string,
  { keepExisting = false, flush = true }: WriteOptions = {},
): Promise<void> {
  const draft = `${path}.${randomBytes(4).toString('hex')}.tmp`;
  try {
    const write = (): Promise<void> => writeFile(draft, text, { mode: 0o600, flush });
    await write().catch(() => mkdir(dirname(path), { recursive: true, mode: 0o700 }).then(write));
    await (keepExisting ? link(draft, path) : rename(draft, path));
    if (keepExisting) await rm(draft);
  } catch (error) {
    await rm(draft, { force: true }).catch(ignore);
    if (keepExisting && errorCode(error) === 'EEXIST') return;
    throw new FakeCmdError(
      'unreachable',
      `can't write ${path}: ${errorMessage(error)}\nSet XDG_STATE_HOME to a folder of your own that has room.`,
    );
  }
}
