import type { Call, TableCommand } from './table-command.js';

async function run({ shell, text }: Call): Promise<number> {
  const connection = await shell.connect();
  // The place is taken only from an answer that was waited for: a `cd` given up with Ctrl-C must not happen later.
  const answer = await shell.wait(connection.request('adjust', { line: text, place: connection.place }));
  connection.place = answer.place;
  await shell.front.write('stdout', answer.output);
  await shell.front.write('stderr', answer.errors);
  if (answer.status !== 0) shell.front.showFailure?.({ status: answer.status, signal: null });
  return answer.status;
}

const common = { since: '0.1.0', takes: 'shell-words', run } as const;

export const PLACE_COMMANDS: TableCommand[] = [
  { ...common, name: 'cd', operands: '[FOLDER]', summary: "change this session's folder", completes: 'folders' },
  { ...common, name: 'export', operands: 'NAME=VALUE...', summary: 'set variables for this session' },
  { ...common, name: 'unset', operands: 'NAME...', summary: 'remove variables for this session' },
];
