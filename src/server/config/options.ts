import type { LimitOptions } from '../../protocol/messages/limit-options.js';

/**
 * All but `cwd` and `log` are flags of `fake-cmd-server`, whose `--help` gives their meanings and defaults. A size or a
 * time is a number (bytes, seconds), or text as on the command line (`'256m'`, `'7d'`).
 */
export interface ServerOptions {
  /** A YAML file. The other options win over it. */
  config?: string;
  maxCmds?: number;
  driver?: string;
  profile?: string;
  trustFolder?: boolean;
  /** `auto` answers in each way that the folder allows. */
  transport?: 'auto' | 'in-place' | 'files';
  drop?: boolean;
  allowForward?: boolean;
  usersFolder?: string;
  keepOutput?: number | string;
  keepTime?: number | string;
  keepFinished?: number;
  keepSession?: number | string;
  /** Ceilings, which a client can only lower. */
  limits?: LimitOptions;
  /** The folder that sessions start in. The default is this process's. */
  cwd?: string;
  /** Takes each line of the server's log. The default writes it to stdout. */
  log?(line: string): void;
}
