// The line of processes from the server to a command, and what they report back:
//
//   enter the cgroup, become the launcher → init (sh) → setsid → the shell that waits, and becomes the command
//
// Descriptor 2 carries reports to the server and 3 the script; 5, 1 and 4 become the command's stdin, stdout and stderr.
// Its stdin is kept off 0 because bash, which may be /bin/sh, takes a terminal that it finds there for its own.
import { SH } from '../../system/programs.js';
import type { Death, StartScript } from '../types.js';

export const READY = 'fake-cmd:ready\n';
export const STARTED = 'fake-cmd:started\n';
export const LEFT_BEHIND = 'fake-cmd:left-behind\n';

/** In a PID namespace, every living process but the init and the launcher's own is one that the command left. */
const LOOK_AROUND = `for p in /proc/[0-9]*; do case $p in /proc/1 | /proc/$$) continue; esac; read -r s <$p/stat || continue; case $s in *") Z "*) ;; *) echo ${LEFT_BEHIND.trim()} >&3; break; esac; done 3>&2 2>/dev/null;`;
/** A shell reaps orphans while it waits, and its exit empties a PID namespace before the launcher is told. */
const init = (isolated: boolean): string =>
  `"$@" <&5 5<&- 6<&-; status=$?; ${isolated ? LOOK_AROUND : ''} times >&2; exit $status`;
const WAIT = `echo ${READY.trim()} >&2; . /proc/self/fd/3`;

export interface ChainPrograms {
  /** Empty for no container. */
  launcher: string[];
  /** Empty to stay the server's user. */
  becomeUser: string[];
  setsid: string;
  shield?: string;
}

export function chainArgv({ launcher, becomeUser, setsid, shield }: ChainPrograms, terminal: boolean): string[] {
  return [
    shield ? [shield, '--ignore-signal=TERM'] : [],
    launcher,
    [SH, '-c', init(launcher.length > 0), 'init'],
    becomeUser,
    [setsid, '--fork', '--wait', ...(terminal ? ['--ctty'] : [])],
    shield ? [shield, '--default-signal=TERM'] : [],
    [SH, '-c', WAIT, 'fake-cmd'],
  ].flat();
}

/** One block, so that a script cut short by the server's death runs not at all. */
export function scriptText({ setUp, exec }: StartScript): string {
  return `{\n${setUp}\necho ${STARTED.trim()} >&2\nexec 2>&4 3<&- 4>&-\n${exec}\n}\n`;
}

/** A shell gives 130 for both `exit 130` and SIGINT. setsid tells them apart: it complains, and exits with the signal. */
export function deathOf(status: number, report: string): Death {
  if (report.includes('did not exit normally')) return { signal: status & 0x7f };
  // The init's own word for a setsid that was killed, as by `kill -9 -1`.
  return status > 128 && /^(Killed|Terminated|Hangup)/m.test(report) ? { signal: status - 128 } : { exitCode: status };
}

const TIMES = /^(\d+)m([\d.]+)s (\d+)m([\d.]+)s$/gm;

/** The time of all that the init waited for, from the last line of its `times`. */
export function reportedCpuSeconds(report: string): number | null {
  const figures = [...report.matchAll(TIMES)].at(-1)?.slice(1).map(Number);
  return figures?.reduce((total, figure, index) => total + figure * (index % 2 ? 1 : 60), 0) ?? null;
}

/** What went wrong, in the words of whichever program gave up. */
export function complaint(report: string): string {
  return report.replace(READY, '').replace(TIMES, '').trim();
}
