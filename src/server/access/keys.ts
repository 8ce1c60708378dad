import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import * as v from 'valibot';
import { readState, writeState } from '../../protocol/local-folders.js';

export const ROLES = ['admin', 'operator', 'viewer'] as const;
export type Role = (typeof ROLES)[number];

/** It also names a folder, and must not be mistaken for the names in brackets that the server uses itself. */
export const KEY_NAME = /^[A-Za-z0-9][\w.@-]{0,63}$/;

const AuthorizedKeySchema = v.object({
  name: v.pipe(v.string(), v.regex(KEY_NAME)),
  key: v.string(),
  role: v.picklist(ROLES),
  policy: v.nullable(v.string()),
  authorizedAt: v.string(),
});
export type AuthorizedKey = v.InferOutput<typeof AuthorizedKeySchema>;

const KeysFileSchema = v.object({ format: v.literal(1), keys: v.array(AuthorizedKeySchema) });

function keysPath(state: string): string {
  return join(state, 'keys.json');
}

/** Undefined if no key has ever been authorized. An empty list admits nobody. */
export async function readKeys(state: string): Promise<AuthorizedKey[] | undefined> {
  return (await readState(keysPath(state), KeysFileSchema))?.keys;
}

/** Two changes at once both take effect. */
export async function changeKeys(state: string, change: (keys: AuthorizedKey[]) => AuthorizedKey[]): Promise<void> {
  const { lock } = (await import('proper-lockfile')).default;
  await mkdir(state, { recursive: true, mode: 0o700 });
  const release = await lock(keysPath(state), {
    realpath: false,
    retries: { retries: 200, minTimeout: 20, maxTimeout: 200 },
  });
  try {
    await writeState(keysPath(state), { format: 1, keys: change((await readKeys(state)) ?? []) });
  } finally {
    await release();
  }
}
