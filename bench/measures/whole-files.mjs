// Each runs within test/real-folders/two-sides.mjs, with the server on one side and the client on the other.
import { equal } from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, watch, writeFileSync } from 'node:fs';
import { mkdir, open, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KINDS } from '../../test/real-folders/kinds.mjs';
import { environment, launch, runToEnd } from '../support/processes.mjs';
import { milliseconds } from '../support/sampling.mjs';
import { summarize } from '../support/statistics.mjs';
import { openTerminal } from '../support/terminal.mjs';

const { SIDE_A, SIDE_B, SIDES_BASE, SIDES_KIND } = process.env;
const kind = KINDS[SIDES_KIND];
const [CLIENT, SERVER] = ['client', 'server'].map(
  (name) => new URL(`../../bin/fake-cmd-${name}`, import.meta.url).pathname,
);
const BULK_MIB = 256;
const IDLE_MINUTES = 3;
const isSlow = () => kind.delaySeconds >= 1 || kind.options?.length === 2;

function hostOf(name) {
  const cwd = join(SIDES_BASE, name);
  mkdirSync(cwd, { recursive: true });
  return { cwd, env: environment(cwd) };
}

async function serve(defer) {
  const server = launch(defer, [SERVER, SIDE_A, '--trust-folder'], { ...hostOf('server'), logged: true });
  await server.said(' ready ');
  await runToEnd(defer, [CLIENT, SIDE_B, '--wait', '5m', '--', 'true'], hostOf('client'));
  return server;
}

async function timed(work, gapMs = 0) {
  const times = [];
  for (let left = isSlow() ? 3 : 11; left > 0; left--) {
    await sleep(gapMs * (1 + Math.random()));
    times.push(await milliseconds(() => work(left)));
  }
  const { median, p99 } = summarize(times);
  return `${(median / 1000).toFixed(2)} s (at most ${(p99 / 1000).toFixed(2)})`;
}

/** Waits for a file, and gets past the mount's cache of listings as the transport does, or that would take minutes. */
async function arrival(side, name) {
  const folder = join(side, 'plain');
  for (; !(await readdir(folder)).includes(name); await sleep(10)) {
    const draft = join(kind.mount === 'rclone' ? side : folder, `.${randomBytes(4).toString('hex')}`);
    if (kind.mount === 'rclone') await mkdir(draft).then(() => rename(draft, folder));
    if (kind.mount === 's3fs') await writeFile(draft, '').then(() => rm(draft));
  }
  return join(folder, name);
}

async function makePlainFolders() {
  for (const side of [SIDE_A, SIDE_B]) await mkdir(join(side, 'plain')).catch(() => {});
}

async function trips(defer) {
  await makePlainFolders();
  async function pass(from, to, name) {
    await writeFile(join(from, 'plain', name), 'x');
    const file = await open(await arrival(to, name));
    await file.read().finally(() => file.close());
  }
  const own = await timed((round) =>
    pass(SIDE_B, SIDE_A, `there${round}`).then(() => pass(SIDE_A, SIDE_B, `back${round}`)),
  );
  await serve(defer);
  const oneShot = await timed(() => runToEnd(defer, [CLIENT, SIDE_B, '--', 'echo hi'], hostOf('client')), 1000);
  const terminal = openTerminal(defer, [CLIENT, SIDE_B], hostOf('client'), 600_000);
  async function line(round) {
    terminal.type(`echo out$((${round}))put\r`);
    await terminal.receives(`out${round}put`);
    await terminal.shows(']$');
  }
  await terminal.shows(']$');
  await line(0);
  return {
    'a small file there and back': own,
    'a line at the prompt': await timed(line, 3000),
    'a one-shot command': oneShot,
  };
}

const peakMib = (pid) => Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024);

async function bulk(defer) {
  await makePlainFolders();
  const data = join(hostOf('server').cwd, 'data');
  writeFileSync(data, randomBytes(BULK_MIB * 2 ** 20));
  const copyMs = await milliseconds(async () => {
    await runToEnd(defer, ['cp', data, join(SIDE_A, 'plain/data')], {});
    await runToEnd(defer, ['cp', await arrival(SIDE_B, 'data'), join(SIDES_BASE, 'copy')], {});
  });
  equal(Buffer.compare(readFileSync(data), readFileSync(join(SIDES_BASE, 'copy'))), 0);
  const server = await serve(defer);
  const figures = { [`${BULK_MIB} MiB by cp`]: `${(copyMs / 1000).toFixed(1)} s` };
  // The clock runs from the first byte's leaving to the last one's arrival. The command then waits, so that memory can be read.
  async function stream(title, line, move) {
    const client = launch(defer, [CLIENT, SIDE_B, '--', `echo ready >&2; ${line}; cat`], hostOf('client'));
    await client.said('ready');
    const ms = await client.unlessEnded(move(client.child));
    const memory = `client ${peakMib(client.child.pid)} MiB, server ${peakMib(server.child.pid)} MiB`;
    client.child.stdin.end();
    await client.succeeded();
    figures[`${BULK_MIB} MiB ${title}`] =
      `${(ms / 1000).toFixed(1)} s, ${(copyMs / ms).toFixed(2)} of cp's rate; ${memory}`;
  }
  const serverFile = (name) => join(hostOf('server').cwd, name);
  await stream('down', 'until [ -e go ]; do sleep 0.01; done; cat data', ({ stdout }) =>
    milliseconds(async () => {
      let left = BULK_MIB * 2 ** 20;
      writeFileSync(serverFile('go'), '');
      await new Promise((resolve) => stdout.on('data', ({ length }) => (left -= length) === 0 && resolve()));
    }),
  );
  const bytes = readFileSync(data);
  await stream('up', `head -c ${bytes.length} >copy; touch done`, ({ stdin }) =>
    milliseconds(async () => {
      stdin.write(bytes);
      while (!(await readdir(serverFile('.'))).includes('done')) await sleep(10);
    }),
  );
  equal(Buffer.compare(bytes, readFileSync(serverFile('copy'))), 0);
  return figures;
}

/** Counts one side's requests to the store or, for a synchroniser, the files that change in one copy. */
function countCalls(defer, side) {
  const changes = new Set();
  if (!kind.mount) {
    const isOwn = (name) => !name.includes('syncthing');
    const watcher = watch(
      join(side, '.fake-cmd'),
      { recursive: true },
      (_, name) => isOwn(name) && changes.add(`${name} ${Math.floor(Date.now() / 5000)}`),
    );
    defer(() => watcher.close());
  }
  const requests = () => (kind.mount ? readFileSync(`${side}.requests`, 'utf8').split('\n').slice(0, -1) : []);
  const before = requests().length;
  return () => {
    const made = requests().slice(before);
    const reads = made.filter((method) => ['GET', 'HEAD', 'PROPFIND'].includes(method)).length;
    const perMinute = (count) => (count / IDLE_MINUTES).toFixed(1);
    return kind.mount
      ? `${perMinute(made.length - reads)} writes, ${perMinute(reads)} reads`
      : `${perMinute(changes.size)} writes, by both sides`;
  };
}

async function idle(defer) {
  await serve(defer);
  const terminal = openTerminal(defer, [CLIENT, SIDE_B], hostOf('client'), 600_000);
  await terminal.shows(']$');
  terminal.type('echo out$((0))put\r');
  await terminal.receives('out0put');
  // Syncthing passes a removal on only after a minute.
  await sleep(kind.mount ? 30_000 : 100_000);
  const [server, client] = [SIDE_A, SIDE_B].map((side) => countCalls(defer, side));
  await sleep(IDLE_MINUTES * 60_000);
  return {
    'an idle server with a session, a minute': server(),
    ...(kind.mount && { 'an idle client, a minute': client() }),
  };
}

export const WHOLE_FILE_MEASURES = { trips, bulk, idle };
