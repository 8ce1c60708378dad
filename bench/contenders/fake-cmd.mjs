// The built commands as a user gets them: encrypted, and each command in the default container.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { connect } from '../../dist/index.js';
import { downloadProbe, echoProbe, uploadProbe } from '../remote-shell.mjs';

const bin = (side) => fileURLToPath(new URL(`../../bin/fake-cmd-${side}`, import.meta.url));

async function commandProbe(dir) {
  const connection = await connect(dir);
  return { once: () => connection.run('true'), close: () => connection.close() };
}

export const fakeCmd = {
  name: 'fake-cmd',
  async start({ home, serverDir, clientDir }) {
    // The library runs in this process, and must keep out of the user's own keys as well.
    process.env.XDG_STATE_HOME = home;
    const env = { PATH: process.env.PATH, TERM: 'xterm', HOME: home };
    const server = spawn(bin('server'), [serverDir], { cwd: home, env, stdio: ['ignore', 'pipe', 'inherit'] });
    const closed = once(server, 'close');
    await new Promise((resolve, reject) => {
      server.stdout.on('data', (data) => data.includes(' ready ') && resolve());
      closed.then(() => reject(new Error('the server did not start')), reject);
    });
    const client = [bin('client'), clientDir];
    return {
      probes: {
        command: () => commandProbe(clientDir),
        echo: () => echoProbe([...client, 'pexpect', '--'], env),
        download: () => downloadProbe([...client, '--'], env),
        upload: () => uploadProbe([...client, '--'], env),
      },
      async stop() {
        server.kill();
        await closed;
      },
    };
  },
};
