import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdir, stat } from 'node:fs/promises';
import { FakeCmdError } from '../../../common/errors.js';
import { exactRealPath } from '../../../common/exact-system.js';
import { IS_WINDOWS } from '../../../common/platform.js';
import { printable } from '../../../common/printable.js';
import { requireUtf8 } from '../../../common/raw-bytes.js';
import { scan, unquote } from '../../../common/shell/syntax.js';
import { STREAMS } from '../../terminal/user-io.js';
import { printValue } from '../print.js';
import type { Call } from '../table-command.js';
import { expandLocal, localPath } from './local-files.js';
import { causeOf } from './staging.js';

let previous: string | undefined;

/** As `cd`: with no folder it goes home, and with `-` back. */
export async function lcd({ operands: [given = '~'] }: Call): Promise<void> {
  const folder = given === '-' ? previous : localPath(requireUtf8('the folder', given));
  if (folder === undefined) throw new FakeCmdError('failed', 'lcd: there is no earlier folder to go back to');
  const left = await exactRealPath('.').catch(() => previous);
  try {
    process.chdir(folder);
  } catch (error) {
    throw new FakeCmdError('failed', `lcd: can't go to ${printable(folder)}: ${causeOf(error)}`);
  }
  previous = left;
}

export async function lpwd(call: Call): Promise<void> {
  const folder = await exactRealPath('.').catch((error: unknown) => {
    throw new FakeCmdError('failed', `lpwd: ${causeOf(error)}\nGo to another folder with lcd.`);
  });
  await printValue(call, 'folder', folder);
}

/** Windows has no `ls`, so there it only lists names. */
async function listNames({ shell, text }: Call): Promise<void> {
  const words = scan(text.replaceAll('\\', '/')).tokens.map(({ raw }) => unquote(raw));
  if (words.some((word) => word.startsWith('-'))) throw new FakeCmdError('usage', 'lls takes no options on Windows');
  for (const { path, name } of (
    await Promise.all((words.length > 1 ? words.slice(1) : ['.']).map(expandLocal))
  ).flat()) {
    const names = (await stat(path)).isDirectory() ? await readdir(path) : [name];
    await shell.io.write('stdout', names.map((each) => `${printable(each)}\n`).join(''));
  }
}

/** As in sftp, this host's shell reads the rest of the line. */
export async function lls(call: Call): Promise<number | void> {
  if (IS_WINDOWS) return listNames(call);
  const { shell, text } = call;
  // `ls` writes to a pipe, so it has to be told that a person is reading.
  const forPerson = process.stdout.isTTY ? ' -Cq' : '';
  const child = spawn(
    '/bin/sh',
    ['-c', `ls${forPerson}${requireUtf8('the line', text).trimStart().slice('lls'.length)}`],
    {
      stdio: ['ignore', 'pipe', 'pipe'],
      env: { ...process.env, COLUMNS: String(process.stdout.columns || 80) },
    },
  );
  const showing = STREAMS.map(async (stream) => {
    for await (const data of child[stream]) await shell.io.write(stream, data as Buffer);
  });
  const [[status]] = await shell.wait(Promise.all([once(child, 'close'), ...showing])).finally(() => {
    child.kill();
    for (const stream of STREAMS) child[stream].destroy();
  });
  return (status as number | null) ?? 1;
}
