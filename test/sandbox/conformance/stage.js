// One driver's server, and a session of the built library with it.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeShare } from '../../support/commands.js';
import { connectTo } from '../../support/library.js';
import { afterwards } from '../../support/lifetime.js';

function foldersUnder(folder) {
  try {
    const children = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isDirectory());
    return children.flatMap(({ name }) => [join(folder, name), ...foldersUnder(join(folder, name))]);
  } catch {
    return [];
  }
}

/** A server's cgroups have its process id in their names. */
export function cgroupsOf(pid) {
  return foldersUnder('/sys/fs/cgroup').filter((path) => path.match(`/fake-cmd-\\d+-${pid}-`));
}

/** Collects a command's output. `done` gives its result with {stdout, stderr, bytes}. */
function watch(remote) {
  const [out, err] = [[], []];
  const drained = Object.entries({ stdout: out, stderr: err }).map(async ([name, chunks]) => {
    for await (const chunk of remote[name]) chunks.push(chunk);
  });
  const output = () => Buffer.concat(out).toString();
  const done = Promise.all([remote, ...drained]).then(([result]) => ({
    ...result,
    stdout: output(),
    stderr: Buffer.concat(err).toString(),
    bytes: Buffer.concat(out),
  }));
  done.catch(() => {});
  afterwards(() => (remote.kill('SIGKILL'), done.catch(() => {})));
  const { stdin, kill, resize } = remote;
  return { stdin, kill: kill.bind(remote), resize: resize.bind(remote), output, done };
}

/**
 * `settings` are those of the config file, and `startIn` is one of the share's folders.
 * `run` and `start` take a line, or an argv as an array.
 */
export async function openStage(settings, { env, startIn = 'work' } = {}) {
  const share = makeShare();
  const [config, temporary] = [join(share.base, 'config.yaml'), join(share.base, 'tmp')];
  mkdirSync(temporary);
  writeFileSync(config, JSON.stringify(settings));
  const startServer = () =>
    share.startServer(['--config', config], { env: { ...env, TMPDIR: temporary }, cwd: share[startIn] });
  const server = await startServer();
  const shell = await connectTo(share);
  const call = (method, command, more) =>
    shell[method](...(Array.isArray(command) ? [command[0], command.slice(1)] : [command]), { reject: false, ...more });
  return {
    share,
    server,
    startServer,
    spawn: (command, more) => call('spawn', command, more),
    start: (command, more) => watch(call('spawn', command, more)),
    run: (command, more) => call('run', command, { stripFinalNewline: false, ...more }),
    temporaryFiles: () => readdirSync(temporary),
    workFile: (name) => readFileSync(join(share.work, name), 'utf8'),
  };
}
