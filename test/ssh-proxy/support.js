import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import ssh2 from 'ssh2';
import { expect } from 'vitest';
import { launch, serve } from '../support/commands.js';
import { afterwards } from '../support/lifetime.js';
import { programLack } from '../support/needs.js';
import { openTerminal } from '../support/terminal.js';

/** ssh refuses to run for a user id that has no account. */
export const sshLack = () =>
  programLack('ssh') ??
  (spawnSync('ssh', ['-V']).status === 0 ? undefined : 'this user has no account, which ssh needs');

/** Installs the host `gpu` for a share. ssh finds its config by the account and not by HOME, so it is given `-F`. */
export async function installHost(share, ...options) {
  const { status, stderr } = await share.client(['ssh-config', 'gpu', '--install', ...options]);
  expect(status, stderr).toBe(0);
  const config = join(share.clientHome, '.ssh/config');
  const used = join(share.clientHome, `config-${options.join('').replace(/\W/g, '')}`);
  writeFileSync(used, readFileSync(config));
  afterwards(() => spawnSync('ssh', ['-F', used, '-O', 'exit', 'gpu']));
  const settings = { cwd: share.clientHome, env: share.clientEnv };
  const launchSsh = (args, more) => launch('ssh', ['-F', used, ...args], { ...settings, ...more });
  return {
    ...share,
    config: used,
    proxyCommand: /ProxyCommand (.*)/.exec(readFileSync(used, 'utf8'))[1],
    launchSsh,
    ssh: (args, more) => launchSsh(args, { input: '', ...more }).done,
    run: (line, more) => launchSsh(['gpu', line], { input: '', ...more }).done,
    terminal: (args, more) => openTerminal('ssh', ['-F', used, ...args], { ...settings, ...more }),
  };
}

export const servedHost = async (serverArgs, ...options) => installHost(await serve(serverArgs), ...options);

/** Runs a script that has to succeed. Its `ssh`, `scp` and `sftp` take the test's config for the user's own. */
export async function inShell(host, script) {
  const bin = join(host.base, 'bin');
  mkdirSync(bin, { recursive: true });
  for (const name of ['ssh', 'scp', 'sftp']) {
    writeFileSync(join(bin, name), `#!/bin/sh\nPATH=\${PATH#*:}\nexec ${name} -F '${host.config}' "$@"\n`);
    chmodSync(join(bin, name), 0o755);
  }
  const env = { ...host.clientEnv, PATH: `${bin}:${host.clientEnv.PATH}` };
  const { status, stdout, stderr } = await launch('bash', ['-ec', script], { cwd: host.clientHome, env, input: '' })
    .done;
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

/** The `ssh2` package's client, as VSCodium has it. `ask` calls one of its methods. */
export async function libraryClient(host) {
  const proxy = spawn('/bin/sh', ['-c', `exec ${host.proxyCommand}`], { env: {}, stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = once(proxy, 'exit');
  const sock = Duplex.from({ readable: proxy.stdout, writable: proxy.stdin }).on('error', () => {});
  const client = new ssh2.Client().connect({ sock, username: 'anyone' });
  afterwards(() => (proxy.kill(), exited));
  await once(client, 'ready');
  client.on('error', () => {});
  const ask = (method, ...args) =>
    new Promise((resolve, reject) =>
      client[method](...args, (error, value) => (error ? reject(error) : resolve(value))),
    );
  return { client, proxy, exited, ask };
}

/** It answers only after the other side's end, with what it was sent in capitals. */
export const shouting = () =>
  createServer({ allowHalfOpen: true }, (socket) => {
    const pieces = [];
    socket.on('error', () => {}).on('data', (data) => pieces.push(data));
    socket.on('end', () => socket.end(pieces.join('').toUpperCase()));
  });

/** Sends a text, half closes, and gives the answer. */
export const exchange = (where, sent) => text(connect({ ...where, allowHalfOpen: true }).end(sent));

/** A connection through ssh's -D. Rejects if ssh closes it. */
export async function throughSocks(socksPort, host, port) {
  const socket = connect({ port: socksPort, host: '127.0.0.1', allowHalfOpen: true });
  async function ask(bytes, length) {
    socket.write(Buffer.from(bytes));
    for await (const _ of Array(length)) while (socket.read(1) === null) await readable();
  }
  const readable = () =>
    socket.readableEnded
      ? Promise.reject(new Error('closed'))
      : Promise.race([once(socket, 'readable'), once(socket, 'end')]);
  await ask([5, 1, 0], 2);
  await ask([5, 1, 0, 3, host.length, ...Buffer.from(host), port >> 8, port & 255], 10);
  return socket;
}
