// The guest's hosts, and the built commands on them. Each host has its own name, view of the share, and home.
import { randomBytes } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { expect } from 'vitest';
import { CLIENT, hostEnvironment, launch, SERVER, temporaryFolder } from '../../support/commands.js';
import { openTerminal } from '../../support/terminal.js';

export const KIND = process.env.SHARE_KIND;

/** The client is always on host b. The server is on another client of the share, or on the disk behind it. */
export const SERVER_HOSTS = ['a', 'file-server'];

/** SMB mounts invent owners and modes, so the server can't keep its folder private. */
export const TRUST = KIND === 'smb' ? ['--trust-folder'] : [];

function makeHost(name, folder) {
  const isFileServer = name === 'file-server';
  const dir = `/mnt/${isFileServer ? 'export' : name}/${folder}`;
  const home = temporaryFolder();
  const enter = `--uts=${isFileServer ? '/proc/1/ns/uts' : `/run/uts/${name}`}`;
  const start = (how, file, args, options) =>
    how('nsenter', [enter, file, dir, ...args], { cwd: home, env: hostEnvironment(home), ...options });
  const launchServer = (args = TRUST) => start(launch, SERVER, args);
  return {
    hostname: isFileServer ? name : `host-${name}`,
    dir,
    home,
    launchServer,
    async startServer(args) {
      const server = launchServer(args);
      await expect.poll(() => server.stdout() + server.stderr()).toMatch(/ ready /);
      return server;
    },
    launchClient: (args, options) => start(launch, CLIENT, args, options),
    /** Runs the client to its end, with input closed unless some is given. */
    client: (args, options) => start(launch, CLIENT, args, { input: '', ...options }).done,
    clientInTerminal: (args = []) => start(openTerminal, CLIENT, args),
  };
}

/** A new folder on the share, as each host sees it. It goes when the guest does. */
export function makeHosts() {
  const folder = `${randomBytes(4).toString('hex')}/share`;
  mkdirSync(`/mnt/b/${folder}`, { recursive: true });
  return Object.fromEntries(['a', 'b', 'file-server'].map((name) => [name, makeHost(name, folder)]));
}

/** A running `server` on the host `far`, and the host `near` for its clients. */
export async function serveOn(serverHost) {
  const hosts = makeHosts();
  return { near: hosts.b, far: hosts[serverHost], server: await hosts[serverHost].startServer() };
}
