// The real ssh through the block that `ssh-config` writes, against the same ssh with OpenSSH's own sshd.
import { join } from 'node:path';
import { farMountLack } from '../../test/support/far-mount.js';
import { startFakeCmd } from '../contenders/fake-cmd.mjs';
import { startOpenSsh } from '../contenders/openssh.mjs';
import { shellProbes } from '../contenders/remote-shell.mjs';
import { makeFarPlace, whereOf } from '../support/places.mjs';
import { familyOf, peakOf } from '../support/process-tree.mjs';
import { findProgram, launch, runToEnd } from '../support/processes.mjs';
import { interleave, milliseconds, openProbes } from '../support/sampling.mjs';
import { Lack, withScope } from '../support/scope.mjs';

const GAP_MS = 100;
const LOOK_MS = 20;
const AGAINST_SSH = { unit: 'ms', against: 'ssh', aim: 1 };

async function startProxy(bench, place) {
  const { client, options } = (await startFakeCmd({ ...bench, newPlace: () => place })).own;
  await runToEnd(bench.defer, [...client, 'ssh-config', 'bench', '--install'], options);
  const ssh = (...flags) => [findProgram('ssh'), '-F', join(place.home, '.ssh/config'), ...flags, 'bench'];
  async function command(defer) {
    // The master is the benchmark's own child, as it is for sshd.
    const master = [...ssh('-M', '-S', 'control', '-o', 'ControlPersist=no'), 'echo ready >&2; read end'];
    await launch(defer, master, options).said('ready\n');
    const shared = [...ssh('-S', 'control', '-o', 'ProxyCommand=false'), 'true'];
    return { sample: () => milliseconds(() => runToEnd(defer, shared, options)) };
  }
  return { ...shellProbes({ piped: ssh('-S', 'none') }, options), command };
}

/** Gives each contender's times, and the proxy's peak memory in each of its runs. */
async function stream(bench, kind, mebibytes) {
  const peaks = [];
  const probes = await openProbes(bench, kind);
  for (const [name, probe] of Object.entries(probes)) {
    probe.sample = async () => {
      let timer, peak;
      const watch = (ssh) => {
        const [, proxy] = familyOf(ssh);
        peak = peakOf(proxy);
        timer = setInterval(() => (peak = peakOf(proxy) ?? peak), LOOK_MS);
      };
      const took = await probe.move(mebibytes, name === 'ssh' ? undefined : watch).finally(() => clearInterval(timer));
      if (peak) peaks.push(peak);
      return took;
    };
  }
  return { series: await interleave(bench, probes, { turns: 5, gapMs: GAP_MS }), peaks };
}

async function commandRows(bench) {
  const plan = { turns: 6, perTurn: 10, leadIn: 1, gapMs: GAP_MS };
  const series = await interleave(bench, await openProbes(bench, 'command'), plan);
  return [{ title: '`ssh NAME true` on a shared connection', ...AGAINST_SSH, series, must: 1.5 }];
}

async function streamRows(bench, layout) {
  const mebibytes = bench.quick ? 4 : 256;
  const [down, up] = [await stream(bench, 'download', mebibytes), await stream(bench, 'upload', mebibytes)];
  const must = layout ? 1.5 : 2.5;
  const peak = Math.max(...down.peaks, ...up.peaks);
  return [
    { title: `${mebibytes} MiB down`, ...AGAINST_SSH, series: down.series, must },
    { title: `${mebibytes} MiB up`, ...AGAINST_SSH, series: up.series, must },
    { title: "the proxy's peak resident memory", unit: 'MiB', series: { 'fake-cmd': [peak] }, must: 200 },
  ];
}

async function rowsAt(bench, take, layout) {
  const unmeasured = (lack) => [{ title: '`ssh NAME`', series: { 'fake-cmd': lack } }];
  if (layout && farMountLack()) return unmeasured(new Lack(farMountLack()));
  const ssh = await startOpenSsh(bench, layout?.roundTripMs);
  if (ssh.command instanceof Lack) return unmeasured(ssh.command);
  const ours = await startProxy(bench, layout ? await makeFarPlace(bench, layout) : bench.newPlace());
  return take({ ...bench, contenders: { 'fake-cmd': ours, ssh } }, layout);
}

const nearAndFar = (take) => async (bench) => {
  const rows = [];
  const far = { roundTripMs: bench.distance ?? (bench.quick ? 2 : 20), sides: bench.sides ?? 'client' };
  for (const layout of [undefined, far]) {
    const where = `through ssh-config, ${layout ? whereOf(layout) : 'on one folder'}`;
    const taken = await withScope((defer) => rowsAt({ ...bench, defer }, take, layout));
    rows.push(...taken.map((row) => ({ ...row, where })));
  }
  return rows;
};

export const sshCommand = nearAndFar(commandRows);
export const sshStreams = nearAndFar(streamRows);
