import { constants } from 'node:fs';
import { access, realpath, stat } from 'node:fs/promises';
import { basename, isAbsolute, resolve } from 'node:path';
import { ignore } from '../../protocol/deadline.js';
import { FakeCmdError } from '../../protocol/errors.js';
import type { Command } from '../../protocol/job/spec.js';
import { parsePipeline } from './pipeline.js';

/** By the server's own PATH, which no client can change. */
async function locate(program: string, cwd: string): Promise<string | undefined> {
  const folders = program.includes('/') ? [cwd] : (process.env.PATH ?? '').split(':').filter(isAbsolute);
  for (const path of folders.map((folder) => resolve(folder, program))) {
    const runnable = await access(path, constants.X_OK)
      .then(() => stat(path))
      .catch(ignore);
    if (runnable?.isFile()) return path;
  }
  return undefined;
}

/**
 * The allowed program that a word means. It is the policy's path that runs and not the user's, who could change a link
 * in between. The names have to agree too, since one file can be many programs, as busybox is.
 */
async function allowedPath(word: string, allowed: string[], cwd: string): Promise<string> {
  const real = async (path: string | undefined): Promise<string | undefined> => path && realpath(path).catch(ignore);
  for (const entry of allowed.filter((program) => basename(program) === basename(word))) {
    const path = await locate(entry, '/');
    const meant = word.includes('/') ? await locate(word, cwd) : path;
    if (path && (await real(meant)) === (await real(path))) return path;
  }
  throw new FakeCmdError(
    'refused',
    `your policy does not allow the program ${JSON.stringify(word.slice(0, 200))}\nIt allows these, where they are installed: ${allowed.join(', ')}`,
  );
}

/** The same command, in a form in which nothing but allowed programs can run. */
export async function onlyAllowed(command: Command, allowed: string[], cwd: string): Promise<Command> {
  if (command.kind === 'login') throw new FakeCmdError('refused', 'your policy does not allow a shell');
  if (command.kind === 'line' && command.shell !== undefined)
    throw new FakeCmdError('refused', 'your policy does not allow --exec');
  const stages: string[][] = [];
  for (const [program = '', ...args] of command.kind === 'argv' ? [command.argv] : parsePipeline(command.line)) {
    stages.push([await allowedPath(program, allowed, cwd), ...args]);
  }
  if (stages.length === 1) return { kind: 'argv', argv: stages.flat() };
  // The shell only joins the stages. Its script has nothing but numbered parameters, so no word is ever parsed.
  let count = 0;
  const script = stages.map((words) => words.map(() => `"\${${++count}}"`).join(' ')).join(' | ');
  return { kind: 'argv', argv: ['/bin/sh', '-c', script, 'sh', ...stages.flat()] };
}
