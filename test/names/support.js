import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CLIENT, launch } from '../support/commands.js';

export const namesFile = (share) => join(share.clientHome, '.config/fake-cmd/names.yaml');
export const readNames = (share) => readFileSync(namesFile(share), 'utf8');

export function writeNames(share, content) {
  mkdirSync(dirname(namesFile(share)), { recursive: true });
  writeFileSync(namesFile(share), content);
}

/** Runs the client, or another `file`, with exactly these arguments: no DIR is put before them. */
export function bare(share, args, { env, file = CLIENT, ...options } = {}) {
  return launch(file, args, { cwd: share.clientHome, env: { ...share.clientEnv, ...env }, input: '', ...options }).done;
}

export const listed = async (share) => JSON.parse((await bare(share, ['ls-names', '--json'])).stdout);
