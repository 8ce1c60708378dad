// Reads ~/.bashrc in a new live shell, and gives what it defined.
import { ignore } from '../../../common/async.js';
import type { Result } from '../../../protocol/messages/requests.js';
import type { LiveShell } from './shell.js';

const TIMEOUT_SECONDS = 10;
const KILL_AFTER_MS = 1000;
const MOST_OUTPUT = 2000;

export type Bashrc = NonNullable<Result<'shell-open'>['bashrc']>;

/** The files that define completions. complete.ts reads them again at each Tab. */
export const COMPLETION_FILES = '_completion_files';

/** `exec zsh` would take the state with it, so it counts as the file's end. */
const READ = `exec() { (($# == 0)) || exit 0; }
[ ! -r /etc/bash.bashrc ] || . /etc/bash.bashrc; [ ! -e ~/.bashrc ] || . ~/.bashrc`;

/** The functions for completion, often hundreds of KiB, would slow every line, so only the names of their files stay. */
const TRIM = `__fake_cmd_trim() {
  builtin local IFS=$'\\n' entry name file
  builtin unset -f __fake_cmd_trim
  builtin unset -v "\${!BASH_COMPLETION@}" _xspecs _comp_xspecs _backup_glob
  for entry in $(builtin shopt -s extdebug; builtin declare -F $(builtin compgen -A function)); do
    file=\${entry#* * }
    case $file in */bash[_-]completion | */bash[_-]completion[./]* | *[-./]completion.bash | */completions/*)
      builtin unset -f "\${entry%% *}"
      [[ \${${COMPLETION_FILES}-}$IFS == *"$IFS$file$IFS"* ]] || ${COMPLETION_FILES}=\${${COMPLETION_FILES}-}$IFS$file ;;
    esac
  done
  for entry in $(builtin complete -p); do
    name=\${entry##* -F }
    [[ $name == "$entry" ]] || builtin declare -F "\${name%% *}" || builtin eval "builtin complete -r \${name#* }"
  done
}
__fake_cmd_trim >/dev/null 2>&1 || :`;

/** `after` is shell code for what the file may have undone. What the file starts, such as ssh-agent, is not a job. */
export async function readBashrc(shell: LiveShell, after: string): Promise<Bashrc> {
  let output = '';
  const { line, done } = shell.runOwn({ text: READ, extras: ['hooks', 'bashrc'] });
  for (const stream of [line.stdout, line.stderr])
    stream?.on('error', ignore).on('data', (data: Buffer) => (output = (output + data.toString()).slice(-MOST_OUTPUT)));
  let isSlow = false;
  let timer = setTimeout(() => {
    isSlow = true;
    line.signal('SIGHUP');
    timer = setTimeout(() => line.signal('SIGKILL'), KILL_AFTER_MS);
  }, TIMEOUT_SECONDS * 1000);
  await done;
  clearTimeout(timer);
  await shell.runOwn({ text: `${TRIM}\n${after}` }).done;
  const { shellReport, hint } = await shell.takeBashrc();
  const tooSlow = `~/.bashrc was stopped after ${TIMEOUT_SECONDS} s; to read all of it, type source ~/.bashrc`;
  return { changes: shellReport?.changes, output, notice: isSlow ? tooSlow : hint };
}
