// Runs a released version against today's.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { CLIENT, ROOT, SERVER, hostEnvironment, launch, makeShare, temporaryFolder } from './commands.js';
import { buildReleaseIn } from './release-build.js';

export { FIRST_RELEASE, RELEASES, releaseLack } from './release-build.js';
export const TODAY = { root: ROOT, client: CLIENT, server: SERVER };

export const buildRelease = (release) => buildReleaseIn(temporaryFolder(), release);

/** A share on which `upgrade()` replaces both commands with today's, and keeps every folder. */
export function shareToUpgrade(release) {
  const links = temporaryFolder();
  const point = (to) => {
    for (const side of ['client', 'server']) execFileSync('ln', ['-sfn', to[side], join(links, `fake-cmd-${side}`)]);
  };
  point(release);
  const share = makeShare({ client: join(links, 'fake-cmd-client'), server: join(links, 'fake-cmd-server') });
  return { ...share, upgrade: () => point(TODAY), clientCommand: join(links, 'fake-cmd-client') };
}

/** Runs an ES module's text with `library` bound to that version's exports. */
export function runProgram({ root }, home, text) {
  const program = `import * as library from ${JSON.stringify(join(root, 'dist/index.js'))};\n${text}`;
  return launch(process.execPath, ['--input-type=module', '-e', program], { env: hostEnvironment(home), input: '' })
    .done;
}
