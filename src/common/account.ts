import { existsSync } from 'node:fs';
import { userInfo, hostname } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { FakeCmdError } from './errors.js';
import { exactVariable } from './exact-system.js';
import { IS_WINDOWS } from './platform.js';
import { requireUtf8 } from './raw-bytes.js';

export function accountHome(): string | undefined {
  try {
    return userInfo().homedir;
  } catch {
    return undefined;
  }
}

/** HOME, or else the account's home. An empty or relative one would mean the current folder, so it counts as unset. */
function homeFolder(): string {
  const given = exactVariable('HOME');
  const home = given && isAbsolute(given) ? given : accountHome();
  if (home && isAbsolute(home)) return requireUtf8('the home folder', home, 'Set HOME to a path in UTF-8.');
  throw new FakeCmdError(
    'unreachable',
    'there is no home folder: HOME is not an absolute path, and this account has none\nSet HOME to a folder of your own.',
  );
}

/** Replaces a leading `~` with `home`, or else with this user's home folder. */
export function expandHome(path: string, home?: string): string {
  return path.replace(/^~(?=\/|$)/, () => home ?? homeFolder());
}

/** What stands for every XDG base directory on Windows. Unlike APPDATA, it is not copied to the user's other machines. */
function localAppData(): string {
  const given = exactVariable('LOCALAPPDATA');
  return given && isAbsolute(given) ? given : join(homeFolder(), 'AppData/Local');
}

/** Our folder under an XDG base directory. As the specification says, an empty or relative variable is ignored. */
export function xdgFolder(variable: string, usual: string): string {
  const base = exactVariable(variable);
  if (base && isAbsolute(base)) return join(requireUtf8(variable, base, 'Set it to a path in UTF-8.'), 'fake-cmd');
  const inHome = join(homeFolder(), usual, 'fake-cmd');
  // Version 0.1.0 kept a Windows user's key in the home folder, and it stays in use.
  return IS_WINDOWS && !existsSync(join(inHome, 'identity.json')) ? join(localAppData(), 'fake-cmd') : inHome;
}

/** This process's user and host, for display only. */
export function whoAndWhere(): { user: string; host: string } {
  try {
    return { user: userInfo().username, host: hostname() };
  } catch {
    // A uid with no entry in /etc/passwd, as in many containers.
    return { user: `uid ${process.getuid?.()}`, host: hostname() };
  }
}
