import { canUseTerminal, type Shell } from '../foreground/shell.js';

async function ask(shell: Shell, warning: string): Promise<string | undefined> {
  if (shell.nextScriptLine) return shell.nextScriptLine();
  if (!canUseTerminal()) return undefined;
  const { readAnswer } = await import('../terminal/editor/read-line.js');
  const terminal = await shell.takeTerminal();
  terminal.say(warning);
  return readAnswer(terminal, 'Type YES to go on: ');
}

/** Whether the user, or the script's next line, answers YES. With neither, nobody does. */
export async function confirm(shell: Shell, warning: string): Promise<boolean> {
  return (await ask(shell, warning))?.trim() === 'YES';
}
