import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { makeShare, temporaryFolder } from '../support/commands.js';
import { copyOfCommands } from '../support/users.js';

export const restart = (share, ...options) => share.client(['server_restart', '--yes', ...options]);

export async function restarted(share, ...options) {
  expect(await restart(share, ...options)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining('the new settings are in force'),
  });
}

export const serverPid = async (share) => JSON.parse((await share.launchServer(['status', '--json']).done).stdout).pid;

export const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);

/** What the log says of each start. */
export async function starts(share) {
  const { stdout } = await share.client(['server_log']);
  return [...stdout.matchAll(/ ready .* (\d+) commands at once/g)].map(([, count]) => Number(count));
}

export async function auditOf(share, ...events) {
  const { stdout } = await share.launchServer(['audit', '--json']).done;
  const entries = stdout.split('\n').filter(Boolean).map(JSON.parse);
  return entries.filter(({ event }) => events.includes(event));
}

/** Whether the server lets this client forward. `forward` itself would run until it is stopped. */
export async function forwards(share) {
  const client = share.launchClient(['forward', '0:9', '--json'], { input: '' });
  await expect.poll(() => client.stdout() + client.stderr()).toMatch(/localPort|does not forward/);
  client.child.kill();
  return (await client.done).stdout !== '';
}

/** A share whose server is a copy, which `install` can change as an upgrade would. */
export function shareWithCopy() {
  const base = temporaryFolder();
  const share = makeShare({ server: copyOfCommands(base).server });
  const bundle = join(base, 'package/dist/server.js');
  const built = readFileSync(bundle, 'utf8');
  function install(change = (text) => text) {
    writeFileSync(`${bundle}.new`, change(built));
    renameSync(`${bundle}.new`, bundle);
  }
  /** Installs a server that passes its checks, and runs `code` as it is told to start. `fs` is there for it. */
  const atStart = (code) =>
    install(
      (text) => `${text}
        { const emit = process.emit, fs = process.getBuiltinModule('node:fs');
          process.emit = function (event, message) {
            if (event === 'message' && message.type === 'start') { ${code} }
            return emit.apply(this, arguments);
          }; }`,
    );
  return { ...share, install, atStart };
}
