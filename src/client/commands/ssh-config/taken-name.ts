import { readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { FakeCmdError } from '../../../common/errors.js';
import { includedFiles, MOST_FILES } from '../../../common/ssh-includes.js';

/** The number of a line that says where the host is. One that has only other settings, such as a forward, is no conflict. */
function definingLine(name: string, config: string): number | undefined {
  let isHost = false;
  for (const [index, line] of config.split('\n').entries()) {
    const [keyword = '', ...words] = line
      .replace(/#.*/, '')
      .trim()
      .split(/[\s="]+/);
    if (/^(host|match)$/i.test(keyword)) isHost = words.includes(name);
    else if (isHost && /^(hostname|proxycommand|proxyjump)$/i.test(keyword)) return index + 1;
  }
  return undefined;
}

/** Throws if the user's config, whose text is given, or a file that it includes has another host of this name. */
export async function refuseTaken(name: string, config: string, path: string): Promise<void> {
  const files = new Map([[path, config]]);
  for (const [file, text] of files) {
    const line = definingLine(name, text);
    if (line)
      throw new FakeCmdError(
        'failed',
        `line ${line} of ${file} is for another host ${name}, which this would hide\nGive another NAME, or remove that host.`,
      );
    for (const next of await includedFiles(text, dirname(path), dirname(dirname(path))))
      if (!files.has(next) && files.size < MOST_FILES) files.set(next, await readFile(next, 'utf8').catch(() => ''));
  }
}
