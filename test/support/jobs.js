import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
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

export function keeperOf(job) {
  const argv = (pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0');
    } catch {
      return [];
    }
  };
  const pid = readdirSync('/proc').find((name) => argv(name)[1]?.endsWith('/keeper.js') && argv(name)[3] === job);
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
