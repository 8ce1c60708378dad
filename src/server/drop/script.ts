import { FakeCmdError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/job/quantities.js';
import { shellWord, type Command } from '../../protocol/job/spec.js';
import { newId } from '../../protocol/share/layout.js';
import { decodeTextFile } from '../../protocol/text-file.js';

export const LARGEST_SCRIPT = 512 * 1024;

/** The command that runs a script's text. It carries the text itself, since a container may not see the drop folder. */
export function scriptCommand(bytes: Buffer, name: string): Command {
  if (bytes.length > LARGEST_SCRIPT) {
    throw new FakeCmdError(
      'refused',
      `${name} is over the limit of ${formatSize(LARGEST_SCRIPT)}\nPut data in a file of its own, and have the script read it.`,
    );
  }
  const text = decodeTextFile(bytes, name);
  const interpreter = /^#!(.*\S)/.exec(text)?.[1]?.trim().split(/\s+/);
  if (!interpreter) return { kind: 'line', line: text };
  const mark = newId();
  return {
    kind: 'line',
    line: `exec ${interpreter.map(shellWord).join(' ')} /dev/fd/3 3<<'${mark}'\n${text}\n${mark}\n`,
  };
}
