import { exactEnvironment } from '../../common/exact-system.js';

/** Variables that describe how the server itself was started. A command would take them for its own. A `*` ends a prefix. */
const SERVERS_OWN = [
  // bin/fake-cmd-server sets the size of Node's thread pool.
  'UV_THREADPOOL_SIZE',
  // Its login and its terminal. SSH_AUTH_SOCK and DISPLAY stay, since a command may have a use for them.
  'SSH_CLIENT SSH_CONNECTION SSH_TTY SSH_ORIGINAL_COMMAND SSH_USER_AUTH GPG_TTY COLUMNS LINES',
  // With these, a multiplexer, terminal or editor would act on the window that the server runs in.
  'TMUX TMUX_PANE STY WINDOW ZELLIJ ZELLIJ_SESSION_NAME ZELLIJ_PANE_ID',
  'WINDOWID TERM_PROGRAM TERM_PROGRAM_VERSION TERM_SESSION_ID VTE_VERSION GNOME_TERMINAL_* KONSOLE_* ITERM_*',
  'KITTY_WINDOW_ID KITTY_PID KITTY_LISTEN_ON WEZTERM_PANE WEZTERM_UNIX_SOCKET ALACRITTY_SOCKET ALACRITTY_WINDOW_ID',
  'NVIM NVIM_LISTEN_ADDRESS VIM_TERMINAL INSIDE_EMACS VSCODE_IPC_HOOK_CLI',
  // With these, a program would report to systemd as the server's unit, or log to its journal.
  'NOTIFY_SOCKET WATCHDOG_PID WATCHDOG_USEC LISTEN_PID LISTEN_FDS LISTEN_FDNAMES JOURNAL_STREAM INVOCATION_ID',
].flatMap((names) => names.split(' '));

function isServersOwn(name: string): boolean {
  return SERVERS_OWN.some((own) => (own.endsWith('*') ? name.startsWith(own.slice(0, -1)) : name === own));
}

/** What commands inherit of the server's environment. */
export function inheritedEnvironment(): Record<string, string> {
  return Object.fromEntries(Object.entries(exactEnvironment()).filter(([name]) => !isServersOwn(name)));
}
