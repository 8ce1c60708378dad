// Runs the built commands on temporary folders, and cleans up after each test.
import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, vi } from 'vitest';
import { withoutContainerWarning } from './containers.js';
import { afterwards } from './lifetime.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLIENT = join(ROOT, 'bin/fake-cmd-client');
export const SERVER = join(ROOT, 'bin/fake-cmd-server');

/** As `expect.poll` has it, which can't be used outside a test. */
const PATIENCE = { timeout: 30_000, interval: 20 };

export function temporaryFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'fake-cmd-test-')));
  afterwards(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

/** The environment of a host whose user has the given home. */
export function hostEnvironment(home) {
  return {
    PATH: process.env.PATH,
    LANG: 'C.UTF-8',
    TERM: 'xterm-256color',
    HOME: home,
    // No test reaches an engine that it did not start.
    DOCKER_HOST: `unix://${home}/no-engine.sock`,
  };
}

const CRASHES = ['SIGABRT', 'SIGBUS', 'SIGILL', 'SIGSEGV', 'SIGTRAP'];

/** Without this, a test whose server has died says only that it timed out. */
function explainFailure({ spawnargs, exitCode, signalCode }, stderr, failure) {
  const state = signalCode ?? exitCode ?? 'running';
  const report = `${spawnargs.join(' ').slice(0, 300)} (${state}): ${stderr.slice(-3000)}`;
  if (CRASHES.includes(state)) throw new Error(`a process crashed: ${report}`);
  if (failure && stderr) failure.message += `\n\n${report}`;
}

/** Starts a process and collects its output. `done` gives {status, signal, stdout, stderr, bytes}. */
export function launch(file, args, { input, collect = true, ...options } = {}) {
  const child = spawn(file, args, options);
  const [out, err] = [[], []];
  if (collect) child.stdout?.on('data', (data) => out.push(data));
  child.stderr?.on('data', (data) => err.push(data));
  child.stdin?.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  const stdout = () => Buffer.concat(out).toString();
  const stderr = () => withoutContainerWarning(Buffer.concat(err).toString());
  const done = new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (status, signal) =>
      resolve({ status, signal, stdout: stdout(), stderr: stderr(), bytes: Buffer.concat(out) }),
    );
  });
  afterwards(async (context) => {
    const before = { ...child };
    child.kill('SIGCONT');
    child.kill('SIGTERM');
    const stubborn = setTimeout(() => child.kill('SIGKILL'), 15_000);
    child.stdout?.resume();
    await done.catch(() => {});
    clearTimeout(stubborn);
    explainFailure(before, stderr(), context?.task.result?.errors?.[0]);
  });
  return { child, stdout, stderr, done };
}

/** A share with no server yet, the folder that its server starts in, and a home for each side. */
export function makeShare({ client = CLIENT, server: serverCommand = SERVER } = {}) {
  const base = temporaryFolder();
  const [dir, work, serverHome, clientHome] = ['share', 'work', 'server-home', 'client-home'].map((name) => {
    mkdirSync(join(base, name));
    return join(base, name);
  });
  const serverEnv = hostEnvironment(serverHome);
  const clientEnv = hostEnvironment(clientHome);
  const launchClient = (args, { env, ...options } = {}) =>
    launch(client, [dir, ...args], { cwd: clientHome, env: { ...clientEnv, ...env }, ...options });
  const launchServer = (args = [], { env, ...options } = {}) =>
    launch(serverCommand, [dir, ...args], { cwd: work, env: { ...serverEnv, ...env }, ...options });
  return {
    base,
    dir,
    work,
    serverHome,
    clientHome,
    serverEnv,
    clientEnv,
    launchClient,
    launchServer,
    /** Runs the client to its end, with input closed unless some is given. */
    client: (args, options) => launchClient(args, { input: '', ...options }).done,
    /** Resolves once the server serves. Its log is its `stdout()`. */
    async startServer(args, options) {
      const server = launchServer(args, options);
      await vi.waitFor(() => expect(server.stdout() + server.stderr()).toMatch(/ ready /), PATIENCE);
      return server;
    },
  };
}

/** A share with a running `server`. */
export async function serve(args, options) {
  const share = makeShare();
  return { ...share, server: await share.startServer(args, options) };
}
