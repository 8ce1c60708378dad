import { readFile, realpath } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { FakeCmdError } from '../../common/errors.js';

/** Each shell looks for a file of another name. */
export const COMPLETION_FILES = { bash: 'fake-cmd.bash', zsh: '_fake-cmd', fish: 'fake-cmd.fish' };

/** The script that the build made. It covers the server's commands too, whose table the client does not have. */
export async function readCompletion(shell: keyof typeof COMPLETION_FILES): Promise<string> {
  try {
    const bin = dirname(await realpath(process.argv[1] ?? ''));
    return await readFile(join(bin, '../dist/completions', COMPLETION_FILES[shell]), 'utf8');
  } catch {
    throw new FakeCmdError(
      'not-found',
      'this copy of the client has no completion scripts\nThey come with the installed package and the offline pack, in dist/completions.',
    );
  }
}
