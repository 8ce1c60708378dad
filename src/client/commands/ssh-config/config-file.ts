// Adds a Host block to the user's ssh config and removes it, and leaves every other byte as it is.
import { readFile } from 'node:fs/promises';
import { errorCode, errorMessage, FakeCmdError } from '../../../common/errors.js';
import { decodeBytes, encodeBytes } from '../../../common/raw-bytes.js';
import { linkTarget, replaceFile } from '../../../common/replace-file.js';
import { decodeTextFile } from '../../../common/text-file.js';
import { refuseTaken } from './taken-name.js';

const beginning = (name: string): string => `# fake-cmd: begin ${name} (format 1; ssh-config --install replaces this)`;
const ending = (name: string): string => `# fake-cmd: end ${name}`;

/** The text before a host's block, and after it. Undefined if it has none. */
function around(text: string, name: string, path: string): [string, string] | undefined {
  const lines = text.split(/(?<=\n)/);
  const first = lines.findIndex((line) => line.trim().startsWith(`# fake-cmd: begin ${name} `));
  if (first < 0) return undefined;
  const last = lines.findIndex((line, index) => index > first && line.trim().startsWith('# fake-cmd: '));
  if (lines[last]?.trim() === ending(name)) return [lines.slice(0, first).join(''), lines.slice(last + 1).join('')];
  throw new FakeCmdError(
    'failed',
    `the block that begins on line ${first + 1} of ${path} has lost its last line\nPut it back: ${ending(name)}`,
  );
}

/** A new block goes first, since ssh takes a setting's first value. `Host *` then keeps what follows as general as it was. */
export async function withBlock(text: string, name: string, block: string, path: string): Promise<string> {
  const parts = around(text, name, path);
  if (!parts) await refuseTaken(name, text, path);
  const [before, after] = parts ?? ['', text];
  const marked = `${beginning(name)}\n${block}Host *\n${ending(name)}\n`;
  return before + marked.replaceAll('\n', text.includes('\r\n') ? '\r\n' : '\n') + after;
}

export function withoutBlock(text: string, name: string, path: string): string {
  const parts = around(text, name, path);
  if (parts) return parts.join('');
  const others = [...text.matchAll(/^# fake-cmd: begin (\S+)/gm)].map(([, other]) => other);
  const wayOn = others.length > 0 ? `It has: ${others.join(', ')}` : 'It has none at all.';
  throw new FakeCmdError('not-found', `${path} has no host ${name} from ssh-config --install\n${wayOn}`);
}

/** Whether the file begins with a byte-order mark, or is UTF-16. */
const isUnreadableToSsh = (bytes: Buffer): boolean =>
  /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff|[^]?\0)/.test(bytes.toString('latin1', 0, 3));

export async function editConfig(
  path: string,
  edit: (text: string) => string | Promise<string>,
  say: (text: string) => void,
): Promise<void> {
  const fail = (error: unknown): never => {
    throw new FakeCmdError(
      'failed',
      `can't change ${path}: ${errorMessage(error)}\nssh-config without --install prints the block, for you to add.`,
    );
  };
  const target = await linkTarget(path);
  const bytes = await readFile(target).catch((error: unknown) =>
    errorCode(error) === 'ENOENT' ? Buffer.of() : fail(error),
  );
  const converts = isUnreadableToSsh(bytes);
  const edited = encodeBytes(await edit(converts ? decodeTextFile(bytes, path) : decodeBytes(bytes)));
  if (!edited.equals(bytes)) await replaceFile(target, edited).catch(fail);
  if (converts) say(`${path} is now plain UTF-8, since ssh reads neither UTF-16 nor a byte-order mark`);
}
