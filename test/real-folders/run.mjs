// Runs the scenarios on each kind of real folder, side by side, since they mostly wait.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Command, Option } from 'commander';
import { KINDS, TWO_SIDES } from './kinds.mjs';

/** Those on which a trip takes under a few seconds. */
const BRIEF = ['rclone-s3', 'rclone-webdav', 's3fs', 'rclone-s3-quick-cache', 'syncthing-quick'];

const { kind, brief, test } = new Command('npm run test:real-folders --')
  .addOption(new Option('-k, --kind <kinds...>', 'the folders to test').choices(Object.keys(KINDS)))
  .option('-t, --test <pattern>', 'run only the tests whose name matches')
  .option('--brief', 'run what CI runs: the main scenarios, on the quick folders')
  .parse()
  .opts();

async function passes(name) {
  const vitest = [
    'node_modules/.bin/vitest',
    'run',
    '--config',
    'test/real-folders/vitest.config.js',
    ...(test ? ['-t', test] : []),
  ];
  const env = { ...process.env, NO_COLOR: '1', ...(brief && { BRIEF: '1' }) };
  const child = spawn(process.execPath, [TWO_SIDES, name, ...vitest], { env, stdio: ['ignore', 'pipe', 'pipe'] });
  for (const stream of [child.stdout, child.stderr])
    createInterface(stream).on('line', (line) => console.log(`${name.padEnd(21)} | ${line}`));
  return (await once(child, 'close'))[0] === 0;
}

const results = await Promise.all((kind ?? (brief ? BRIEF : Object.keys(KINDS))).map(passes));
process.exitCode = results.every(Boolean) ? 0 : 1;
