import { readFileSync, readdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';

/** Shell text that waits until the test calls `open(share, name)`, or its folder has gone. */
export const gate = (name) => `until [ -e ${name} ]; do [ -d "$PWD" ] || exit 99; sleep 0.05; done`;
export const open = (share, name) => writeFileSync(join(share.work, name), '');

/** Runs a line of the client that must work, and gives its output. */
export async function output(share, ...words) {
  const { status, stdout, stderr } = await share.client(words);
  expect(status, stderr).toBe(0);
  return stdout;
}

export const json = async (share, ...words) => JSON.parse(await output(share, ...words, '--json'));

/** Starts a detached job, and gives its id. It ends with the test, whatever becomes of the server. */
export async function startJob(share, line, ...options) {
  const id = (await output(share, 'job', 'start', ...options, '--', line)).trim();
  onTestFinished(() => endKeeper(id));
  return id;
}

export const stateOf = async (share, job) => (await json(share, 'job', 'status', job)).state;

export async function killServer(server) {
  server.child.kill('SIGKILL');
  await server.done;
}

/** What `read` gives, or nothing for a process that has ended or is another user's. */
function ofProcess(read) {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** A zombie does not count: in a container there may be no process that reaps it. */
export const isRunning = (pid) => ofProcess(() => !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))) ?? false;

/** The pid of the keeper that has the job's socket open. A keeper holds several jobs, and may outlast this one. */
export function keeperOf(job) {
  const isKeeper = (pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0')[1]?.endsWith('/keeper.js');
  const holdsJob = (pid) => {
    const lines = readFileSync(`/proc/${pid}/net/unix`, 'utf8').split('\n');
    const sockets = lines
      .filter((line) => line.endsWith(`/${job}.sock`))
      .map((line) => `socket:[${line.split(/ +/)[6]}]`);
    const target = (descriptor) => ofProcess(() => readlinkSync(`/proc/${pid}/fd/${descriptor}`));
    return sockets.length > 0 && readdirSync(`/proc/${pid}/fd`).some((name) => sockets.includes(target(name)));
  };
  const pid = readdirSync('/proc').find((name) => ofProcess(() => isKeeper(name) && holdsJob(name)));
  return pid && Number(pid);
}

async function endKeeper(job) {
  const pid = keeperOf(job);
  if (!pid) return;
  try {
    process.kill(pid, 'SIGTERM');
  } catch {
    return;
  }
  await vi.waitUntil(() => !keeperOf(job), 30_000);
}

/** The files beneath a folder that hold this text. */
export function filesWith(text, folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map((entry) => join(entry.parentPath ?? entry.path, entry.name));
  return paths.filter((path) => ofProcess(() => readFileSync(path).includes(text)));
}

/** The file in which the server keeps its record of a job. */
export function recordFile({ serverHome }, job) {
  const servers = join(serverHome, '.local/state/fake-cmd/servers');
  return join(servers, readdirSync(servers)[0], 'jobs', `${job}.json`);
}
