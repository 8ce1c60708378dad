// An sshd of our own on 127.0.0.1, with new keys, an empty home and the default ciphers.
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { DELAY_RELAY } from '../../test/support/far-mount.js';
import { environment, findProgram, launch, runToEnd } from '../support/processes.mjs';
import { milliseconds } from '../support/sampling.mjs';
import { Lack } from '../support/scope.mjs';
import { copyTree, shellProbes } from './remote-shell.mjs';

const PROBES = [
  'command',
  'typed',
  'oneShot',
  'prompt',
  'echo',
  'answer',
  'copyTree',
  'download',
  'upload',
  'interrupt',
];

async function freePort() {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address();
  await once(listener.close(), 'close');
  return port;
}

/** Gives a port that leads to `port`, `roundTripMs` away. */
async function delayedPort(defer, port, roundTripMs) {
  const argv = [process.execPath, DELAY_RELAY, String(roundTripMs), 'port', String(port)];
  const relay = launch(defer, argv, {});
  const [line] = await relay.unlessEnded(once(relay.child.stdout, 'data'));
  return Number(/\d+/.exec(line)[0]);
}

function rsyncProbe(sshLine, options) {
  try {
    const rsync = findProgram('rsync');
    return copyTree((source, copy) => [rsync, '-a', '-e', sshLine, `${source}/`, `bench:${copy}`], options);
  } catch (error) {
    if (error instanceof Lack) return error;
    throw error;
  }
}

function writeSettings(folder, port, clientPort) {
  mkdirSync(join(folder, 'empty'));
  const files = {
    known_hosts: `bench ${readFileSync(join(folder, 'host.pub'))}`,
    sshd_config: `ListenAddress 127.0.0.1:${port}
      HostKey "${folder}/host"
      AuthorizedKeysFile "${folder}/user.pub"
      AuthenticationMethods publickey
      PidFile none
      StrictModes no
      PermitUserRC no
      SetEnv "HOME=${folder}/empty"`,
    // From version 9.5 on, ssh would hold each key back on purpose.
    ssh_config: `HostName 127.0.0.1
      Port ${clientPort}
      HostKeyAlias bench
      UserKnownHostsFile "${folder}/known_hosts"
      IdentityFile "${folder}/user"
      IdentitiesOnly yes
      BatchMode yes
      IgnoreUnknown ObscureKeystrokeTiming
      ObscureKeystrokeTiming no`,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), `${text}\n`);
}

export async function startOpenSsh({ defer, newPlace }, roundTripMs) {
  let programs;
  try {
    programs = ['sshd', 'ssh', 'ssh-keygen'].map(findProgram);
  } catch (error) {
    if (!(error instanceof Lack)) throw error;
    return Object.fromEntries(PROBES.map((kind) => [kind, error]));
  }
  const [sshd, ssh, keygen] = programs;
  const { home } = newPlace();
  const options = { cwd: home, env: environment(home) };
  for (const key of ['host', 'user']) await runToEnd(defer, [keygen, '-t', 'ed25519', '-N', '', '-f', key], options);
  const port = await freePort();
  writeSettings(home, port, roundTripMs === undefined ? port : await delayedPort(defer, port, roundTripMs));
  // As root, sshd insists on this empty folder, which its service would have made.
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
  await launch(defer, [sshd, '-D', '-e', '-f', join(home, 'sshd_config')], options).said('Server listening');

  const client = (...flags) => [ssh, '-F', 'ssh_config', ...flags, 'bench'];
  async function command(deferClose) {
    const master = launch(deferClose, [...client('-M', '-S', 'control'), 'echo ready >&2; read end'], options);
    await master.said('ready\n');
    // Should the master be gone, this fails where ssh would quietly make a connection of its own.
    const shared = client('-S', 'control', '-o', 'ProxyCommand=false');
    return { sample: (line = 'true') => milliseconds(() => runToEnd(deferClose, [...shared, line], options)) };
  }
  const interactive = [...client('-t'), "PS1='[ssh]$ ' HISTFILE= exec bash --norc"];
  const probes = shellProbes({ piped: client(), inTerminal: client('-t'), interactive, prompt: '[ssh]$' }, options);
  return { ...probes, command, typed: command, copyTree: rsyncProbe(`${ssh} -F ssh_config`, options) };
}
