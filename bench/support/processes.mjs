import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Lack } from './scope.mjs';

/** All that any contender gets. NODE_EXTRA_CA_CERTS, for one, would slow every start of Node. */
export const environment = (home) => ({ PATH: process.env.PATH, LANG: 'C.UTF-8', TERM: 'xterm-256color', HOME: home });

export function findProgram(name) {
  const folders = [...process.env.PATH.split(':'), '/usr/sbin'];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Lack(`${name} is not installed`);
  return path;
}

/**
 * Starts a process that ends with the scope. `said(text)` waits for that on stderr, or on stdout if it is `logged`.
 * `succeeded()` waits for status 0.
 */
export function launch(defer, [file, ...args], { logged = false, ...options }) {
  const child = spawn(file, args, options);
  const closed = once(child, 'close');
  let log = '';
  const logs = logged ? [child.stdout, child.stderr] : [child.stderr];
  for (const stream of logs) stream.on('data', (data) => (log = log.slice(-4000) + data));
  // A process that has gone is reported by its status.
  child.stdin?.on('error', () => {});
  const failure = () =>
    new Error(`${[file, ...args].join(' ')} ended with ${child.signalCode ?? child.exitCode}: ${log}`);
  const stop = () => (child.kill(), child.stdout?.resume(), closed);
  defer(stop);
  const unlessEnded = (promise) => Promise.race([promise, closed.then(() => Promise.reject(failure()))]);
  return {
    child,
    stop,
    unlessEnded,
    said: (text) =>
      unlessEnded(
        new Promise((resolve) => {
          const look = () => {
            if (!log.includes(text)) return;
            for (const stream of logs) stream.off('data', look);
            resolve();
          };
          for (const stream of logs) stream.on('data', look);
          look();
        }),
      ),
    async succeeded() {
      if ((await closed)[0] !== 0) throw failure();
    },
  };
}

/** A whole process, from its start to its exit. */
export const runToEnd = (defer, argv, options) =>
  launch(defer, argv, { stdio: ['ignore', 'pipe', 'pipe'], logged: true, ...options }).succeeded();
