import { execFile } from 'node:child_process';
import { userInfo, type UserInfo } from 'node:os';
import { promisify } from 'node:util';
import { FakeCmdError } from '../../../common/errors.js';
import { HELPER_OPTIONS } from './programs.js';

export interface Ids {
  uid: number;
  gid: number;
}

/** The server's user, unless the system has no entry for it. */
export function account(): UserInfo<string> | undefined {
  try {
    return userInfo();
  } catch {
    return undefined;
  }
}

/** `user` is a name, `uid` or `uid:gid`. A uid without an account gets the group of the same number. */
export async function idsOf(user: string): Promise<Ids> {
  const [, uid, gid] = /^(\d+)(?::(\d+))?$/.exec(user) ?? [];
  if (uid && gid) return { uid: Number(uid), gid: Number(gid) };
  const entry = await promisify(execFile)('getent', ['passwd', user], HELPER_OPTIONS).catch(() => undefined);
  const [, , ownUid = uid, ownGid = uid] = entry?.stdout.split(':') ?? [];
  if (ownUid && ownGid) return { uid: Number(ownUid), gid: Number(ownGid) };
  throw new FakeCmdError(
    'refused',
    `the server has no user ${user}\nCorrect the profile's user in the config file, and run server_restart.`,
  );
}
