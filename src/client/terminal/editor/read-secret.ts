import { deferred } from '../../../common/async.js';
import { Interrupted } from '../failures.js';
import type { Terminal } from '../terminal.js';
import { edit, EMPTY_EDITOR } from './editor.js';

/** Reads a line that is neither shown nor remembered. Gives undefined at Ctrl-D. */
export function readSecret(terminal: Terminal, question: string): Promise<string | undefined> {
  const { keyboard } = terminal;
  const answer = deferred<string | undefined>();
  let editor = EMPTY_EDITOR;
  terminal.print(question);
  const release = keyboard.listen(() => {
    for (let key; (key = keyboard.takeKey());) {
      if (key.name === 'enter') return answer.resolve(editor.text);
      if (key.name === 'ctrl-c') return answer.reject(new Interrupted());
      if (key.name === 'ctrl-d' && editor.text === '') return answer.resolve(undefined);
      editor = edit(editor, key, []);
    }
    if (keyboard.ended) answer.resolve(undefined);
  });
  return answer.promise.finally(() => {
    release();
    terminal.print('\n');
  });
}
