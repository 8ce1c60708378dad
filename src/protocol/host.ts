import { hostname, userInfo } from 'node:os';

/** Who and where this process is, for showing only. */
export function whoAndWhere(): { user: string; host: string } {
  try {
    return { user: userInfo().username, host: hostname() };
  } catch {
    // A uid with no entry in /etc/passwd, as in many containers.
    return { user: `uid ${process.getuid?.()}`, host: hostname() };
  }
}
