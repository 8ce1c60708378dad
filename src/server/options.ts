import type { LimitOptions } from '../protocol/job/limit-options.js';

export interface ServerOptions {
  /** A YAML file. The other options win over it. */
  config?: string;
  /** How many commands run at once; the others queue. The default is 100. */
  maxCmds?: number;
  /** The container driver. The default is `auto`. */
  driver?: string;
  /** The profile of a command that names none. The default is `standard`. */
  profile?: string;
  /** Admit whoever can write to the folder, whatever their uid. */
  trustFolder?: boolean;
  /** Run the scripts that are copied into `drop` in the shared folder. */
  drop?: boolean;
  /** Let clients reach ports on this machine's loopback. */
  allowForward?: boolean;
  /** Where operators' working folders are made. */
  usersFolder?: string;
  /** How much of each job's newest output is kept. The default is 256 MiB. */
  keepOutput?: number | string;
  /** How long a finished job is kept. The default is 7 days. */
  keepTime?: number | string;
  /** How many finished jobs are kept. The default is 1000. */
  keepFinished?: number;
  /** How long a silent client's session and pipes are kept. The default is 10 minutes. */
  keepSession?: number | string;
  /** Ceilings, which a client can only lower. */
  limits?: LimitOptions;
  /** The folder that sessions start in. The default is this process's. */
  cwd?: string;
  /** Takes each line of the server's log. The default writes it to stdout. */
  log?(line: string): void;
}
