import { randomBytes } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { CLIENT, SERVER, launch, makeShare } from '../support/commands.js';
import { mainScenarios, otherScenarios } from '../whole-files/scenarios.js';

const { SIDE_A, SIDE_B, BRIEF } = process.env;

/** A new folder, with the server on one side and the client on the other. */
async function serve(args = []) {
  const homes = makeShare();
  const name = randomBytes(4).toString('hex');
  const [serverDir, dir] = [SIDE_A, SIDE_B].map((side) => {
    for (const folder of [name, `${name}/share`]) {
      try {
        mkdirSync(join(side, folder));
      } catch (error) {
        if (error.code !== 'EEXIST') throw error;
      }
    }
    return join(side, name, 'share');
  });
  const launchClient = (words, options) =>
    launch(CLIENT, [dir, ...words], { cwd: homes.clientHome, env: homes.clientEnv, ...options });
  const client = (words, options) => launchClient(words, { input: '', ...options }).done;
  async function startServer(words) {
    const server = launch(SERVER, [serverDir, ...words], { cwd: homes.work, env: homes.serverEnv });
    await vi.waitFor(() => expect(server.stdout() + server.stderr()).toContain(' ready '), { timeout: 120_000 });
    return server;
  }
  const server = await startServer(['--trust-folder', ...args]);
  expect(await client(['--wait', '5m', '--', 'true'])).toMatchObject({ status: 0 });
  return { ...homes, dir, serverDir, server, client, launchClient, startServer };
}

mainScenarios(serve);

test("several clients at once can use the server's own mount or copy", async () => {
  const { serverDir, clientHome, clientEnv } = await serve();
  const run = (status) =>
    launch(CLIENT, [serverDir, '--', `exit ${status}`], { cwd: clientHome, env: clientEnv, input: '' });
  async function inTurn(first) {
    for (let status = first; status < first + 3; status++) expect(await run(status).done).toMatchObject({ status });
  }
  await Promise.all([10, 20, 30].map(inTurn));
});

if (!BRIEF) otherScenarios(serve);
