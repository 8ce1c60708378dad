// The built commands as a user gets them: encrypted, and each command in the default container.
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { connect } from '../../dist/index.js';
import { environment, launch } from '../support/processes.mjs';
import { milliseconds } from '../support/sampling.mjs';
import { copyTree, shellProbes } from './remote-shell.mjs';

const TODAY = fileURLToPath(new URL('../..', import.meta.url));

/** A new server on a new folder: its probes, and what the measures need that concern fake-cmd alone. */
export async function startFakeCmd({ defer, newPlace }, serverArgs = [], root = TODAY) {
  const bin = (side) => join(root, `bin/fake-cmd-${side}`);
  const { home, near, far, trustFlags } = newPlace();
  const options = { cwd: home, env: environment(home) };
  const serve = [...far.enter, bin('server'), far.dir, ...trustFlags, ...serverArgs];
  const server = launch(defer, serve, { ...options, logged: true });
  await server.said(' ready ');
  const client = [...near.enter, bin('client'), near.dir];
  const prompt = `[fake_cmd ${basename(near.dir)}]$`;
  const probes = shellProbes(
    { piped: [...client, '--'], inTerminal: [...client, 'pexpect', '--'], interactive: client, prompt },
    options,
  );
  return {
    ...probes,
    copyTree: copyTree((source, place, flags) => [...client, 'put', ...flags, `${source}/.`, place], options),
    own: { serverPid: server.child.pid, client, options, near, far },
    async command(deferClose) {
      const connection = await connect(near.dir);
      deferClose(() => connection.close());
      return { sample: () => milliseconds(() => connection.run('true')) };
    },
    async typed(deferClose) {
      const { timeLine } = await probes.atPrompt(deferClose);
      return { sample: () => timeLine('true') };
    },
  };
}
