import { describeOptions, HELP_OPTION, type OptionSpec } from './options.js';
import type { TableCommand } from './table-command.js';

export const PROMPT_HELP = `Any other line runs on the server as typed, with its input closed.
NAME -h shows a command's options.

Keys:
  Ctrl-C  sends SIGINT, then SIGTERM, then SIGKILL, then stops waiting
  Ctrl-Z  leaves a command in the background (in pexpect and shell: Enter ~ d)
  Ctrl-R  searches the history
  Tab     completes a command, an option or a remote path
  Ctrl-D  leaves`;

export function optionsOf(entry: TableCommand): OptionSpec[] {
  return entry.takes === 'shell-words' ? [] : [...(entry.options ?? []), HELP_OPTION];
}

export function usageOf({ name, usage = '' }: TableCommand): string {
  return `Usage: ${name} ${usage}`.trimEnd();
}

export function describeCommand(entry: TableCommand): string {
  const summary = `${entry.summary.charAt(0).toUpperCase()}${entry.summary.slice(1)}.`;
  return `${[usageOf(entry), summary, describeOptions(optionsOf(entry))].filter(Boolean).join('\n\n')}\n`;
}
