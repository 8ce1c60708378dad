// node two-sides.mjs KIND COMMAND...: runs COMMAND with SIDE_A and SIDE_B, two machines' views of one real folder that
// moves whole files. Every server is in network, PID and mount namespaces of its own, which end with COMMAND.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync, writeSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { KINDS, PROGRAMS } from './kinds.mjs';

const [kindName, ...command] = process.argv.slice(2);
const kind = KINDS[kindName];
if (!kind || command.length === 0) throw new Error(`usage: two-sides.mjs ${Object.keys(KINDS).join('|')} COMMAND...`);

if (!process.env.SIDES_BASE) {
  const SIDES_BASE = mkdtempSync('/var/tmp/fake-cmd-sides-');
  const namespaces = ['--net', '--pid', '--fork', '--kill-child', '--mount-proc'];
  // The shell is the namespace's init, which reaps orphans.
  const argv = [...namespaces, 'sh', '-c', '"$@"; exit', 'sh', process.execPath, ...process.argv.slice(1)];
  process.on('SIGINT', () => {});
  const { status } = spawnSync('unshare', argv, { stdio: 'inherit', env: { ...process.env, SIDES_BASE } });
  rmSync(SIDES_BASE, { recursive: true, force: true });
  process.exit(status ?? 1);
}

const base = process.env.SIDES_BASE;
const sides = ['a', 'b'].map((name) => join(base, name));
const store = join(base, 'store');
const logFile = join(base, 'log');
const [STORE_PORT, KEY, SECRET] = [9000, 'fake-cmd-test', 'fake-cmd-secret'];
const env = { PATH: process.env.PATH, HOME: base, AWS_EC2_METADATA_DISABLED: 'true', RCLONE_CONFIG: '/dev/null' };
const pathOf = (name) => join(PROGRAMS, { s3fs: 's3fs-fuse', minio: 'minio-server' }[name] ?? name, 'bin', name);
const log = openSync(logFile, 'a');

const start = (name, args, more) =>
  spawn(pathOf(name), args, { env: { ...env, ...more }, stdio: ['ignore', log, log] });

async function until(what, holds) {
  for (const deadline = Date.now() + 90_000; !(await holds()); await sleep(50))
    if (Date.now() > deadline) throw new Error(`${what} did not come up:\n${readFileSync(logFile, 'utf8')}`);
}

const answers = (path) => () =>
  fetch(`http://127.0.0.1:${STORE_PORT}${path}`).then(
    ({ ok }) => ok,
    () => false,
  );

/** With COUNT_REQUESTS, each side reaches the store through a relay that notes its requests' methods in SIDE.requests. */
function urlFor(side, index) {
  if (!process.env.COUNT_REQUESTS) return `http://127.0.0.1:${STORE_PORT}`;
  const noted = openSync(`${side}.requests`, 'a');
  createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: STORE_PORT, host: '127.0.0.1', noDelay: true });
    client.on('data', (data) => {
      const [, method] = /^([A-Z]+) \/\S* HTTP/.exec(data.toString('latin1', 0, 2000)) ?? [];
      if (method) writeSync(noted, `${method}\n`);
    });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ])
      from.on('error', () => to.destroy()).pipe(to);
  }).listen(STORE_PORT + 1 + index, '127.0.0.1');
  return `http://127.0.0.1:${STORE_PORT + 1 + index}`;
}

const STORES = {
  s3() {
    const quiet = { MINIO_UPDATE: 'off', MINIO_BROWSER: 'off', MINIO_CALLHOME_ENABLE: 'off', MINIO_CI_CD: '1' };
    const args = ['server', '--quiet', '--address', `127.0.0.1:${STORE_PORT}`, store];
    start('minio', args, { ...quiet, MINIO_ROOT_USER: KEY, MINIO_ROOT_PASSWORD: SECRET });
    return until('MinIO', answers('/minio/health/cluster'));
  },
  webdav() {
    start('rclone', ['serve', 'webdav', '--addr', `127.0.0.1:${STORE_PORT}`, store]);
    return until('WebDAV', answers('/'));
  },
};

const MOUNTS = {
  rclone(side, url) {
    const remote =
      kind.store === 's3'
        ? `:s3,provider=Minio,env_auth=false,access_key_id=${KEY},secret_access_key=${SECRET},endpoint='${url}':bucket`
        : `:webdav,vendor=rclone,url='${url}':bucket`;
    start('rclone', ['mount', remote, side, '--cache-dir', `${side}.cache`, ...(kind.options ?? [])]);
  },
  s3fs(side, url) {
    writeFileSync(`${side}.key`, `${KEY}:${SECRET}\n`, { mode: 0o600 });
    start('s3fs', ['bucket', side, '-f', '-o', `url=${url},use_path_request_style,passwd_file=${side}.key`]);
  },
};

async function mountBoth() {
  mkdirSync(join(store, 'bucket'), { recursive: true });
  await STORES[kind.store]();
  sides.forEach((side, index) => MOUNTS[kind.mount](side, urlFor(side, index)));
  await until('the mounts', () =>
    sides.every((side) => readFileSync('/proc/self/mounts', 'utf8').includes(` ${side} `)),
  );
}

async function synchroniseBoth() {
  const run = (side, ...args) =>
    execFileSync(pathOf('syncthing'), [...args, '--home', `${side}.home`], { env, stdio: ['ignore', 'pipe', log] })
      .toString()
      .trim();
  const ids = sides.map((side) => (run(side, 'generate', '--no-port-probing'), run(side, 'device-id')));
  const address = (index) => `tcp://127.0.0.1:${22_000 + index}`;
  const off = [
    'globalAnnounceEnabled',
    'localAnnounceEnabled',
    'relaysEnabled',
    'natEnabled',
    'crashReportingEnabled',
    'startBrowser',
    'setLowPriority',
  ];
  sides.forEach((side, index) => {
    const file = `${side}.home/config.xml`;
    const options = {
      ...Object.fromEntries(off.map((name) => [name, false])),
      listenAddress: address(index),
      urAccepted: -1,
      autoUpgradeIntervalH: 0,
      stunKeepaliveStartS: 0,
      reconnectionIntervalS: 5,
    };
    const lines = [
      /<configuration[^>]*>/.exec(readFileSync(file, 'utf8'))[0],
      `<folder id="shared" path="${side}" rescanIntervalS="3600" fsWatcherEnabled="true" fsWatcherDelayS="${kind.delaySeconds}">`,
      ...ids.map((id) => `<device id="${id}"/>`),
      '</folder>',
      ...ids.map((id, device) => `<device id="${id}"><address>${address(device)}</address></device>`),
      '<gui enabled="false"/><options>',
      ...Object.entries(options).map(([name, value]) => `<${name}>${value}</${name}>`),
      '</options></configuration>',
    ];
    writeFileSync(file, lines.join('\n'));
    mkdirSync(join(side, '.stfolder'));
    writeFileSync(join(side, `.from-${index}`), '');
    start('syncthing', ['serve', '--home', `${side}.home`, '--no-upgrade', '--no-restart', '--no-port-probing'], {
      STNOUPGRADE: '1',
    });
  });
  await until('Syncthing', () => sides.every((side, index) => existsSync(join(side, `.from-${1 - index}`))));
}

execFileSync('ip', ['link', 'set', 'lo', 'up']);
for (const side of sides) mkdirSync(side);
await (kind.mount ? mountBoth() : synchroniseBoth());
const child = spawn(command[0], command.slice(1), {
  stdio: 'inherit',
  env: { ...process.env, SIDE_A: sides[0], SIDE_B: sides[1], SIDES_KIND: kindName },
});
const [status] = await once(child, 'exit');
process.exit(status ?? 1);
