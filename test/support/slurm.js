// A real Slurm of one node, in network and PID namespaces of its own, with its own munge key, socket and SLURM_CONF.
import { spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { launch, temporaryFolder } from './commands.js';
import { afterwards } from './lifetime.js';

const CLIENTS = ['srun', 'squeue', 'scancel', 'scontrol', 'sinfo'];
const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
const PATIENCE = { timeout: 60_000, interval: 100 };

const pathOf = (name) =>
  PATH.split(':')
    .map((folder) => join(folder, name))
    .find(existsSync);

export function slurmLack() {
  const missing = [...CLIENTS, 'slurmctld', 'slurmd', 'munged', 'ip', 'nsenter'].find((name) => !pathOf(name));
  if (missing) return `${missing} is not installed`;
  if (process.getuid() !== 0) return 'starting Slurm needs root';
  const { status, stderr } = spawnSync('unshare', ['--net', '--pid', '--fork', '--mount-proc', 'true']);
  return status === 0 ? undefined : `Slurm can't have namespaces of its own: ${stderr}`;
}

/** No plugin here makes a cgroup. The node claims more than it has, so that only a closed partition makes a job wait. */
const configuration = (base) => `
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=${base}/munge.sock
CommunicationParameters=NoInAddrAny
StateSaveLocation=${base}/state
SlurmdSpoolDir=${base}/spool
SlurmctldPidFile=${base}/slurmctld.pid
SlurmdPidFile=${base}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SchedulerParameters=sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
MessageTimeout=30
ReturnToService=2
TaskProlog=${base}/prolog
GresTypes=gpu
NodeName=node1 NodeAddr=127.0.0.1 CPUs=64 RealMemory=1000000 Gres=gpu:fake:2
PartitionName=main Nodes=node1 Default=YES
PartitionName=gated Nodes=node1
`;

/** The shell is the namespace's init: it reaps orphans, and ends with its input. */
const DAEMONS = `set -e
hostname localhost
ip link set lo up
# getaddrinfo gives no IPv4 address on a machine that has only 127.0.0.1.
ip address add 192.0.2.1/32 dev lo
munged --foreground --force --socket=$PWD/munge.sock --key-file=$PWD/munge.key --pid-file=$PWD/munge.pid --seed-file=$PWD/munge.seed &
until [ -S munge.sock ]; do sleep 0.02; done
slurmctld -D &
slurmd -D -N node1 &
echo up
read -r line`;

/** Those of agents that Slurm killed. Their names have the PID namespace in them. */
function removeCgroups(folder, prefix, inside = false) {
  let children = [];
  try {
    children = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  } catch (error) {
    if (error.code !== 'ENOENT') throw error;
  }
  for (const { name } of children) removeCgroups(join(folder, name), prefix, inside || name.startsWith(prefix));
  if (inside) rmdirSync(folder);
}

/**
 * With `env`, a server's Slurm programs enter the cluster's network. `calls(name)` gives the arguments of each call
 * that a server has made, `slurm(name, ...args)` makes one of the test's own, and `queue()` lists the jobs' ids.
 * `enter` is the argv that runs another program in that network.
 */
export async function openCluster() {
  const base = temporaryFolder();
  const file = (name, text, mode) => writeFileSync(join(base, name), text, { mode });
  chmodSync(base, 0o755);
  for (const name of ['state', 'spool', 'bin']) mkdirSync(join(base, name));
  file('munge.key', randomBytes(128), 0o600);
  file('slurm.conf', configuration(base));
  file('gres.conf', 'Name=gpu Type=fake File=/dev/null\nName=gpu Type=fake File=/dev/zero\n');
  file('prolog', '#!/bin/sh\necho "print Welcome to the cluster"\n', 0o755);
  file('calls', '');
  const SLURM_CONF = join(base, 'slurm.conf');
  const namespaces = ['--net', '--uts', '--pid', '--fork', '--mount-proc', '--kill-child'];
  const daemons = launch('unshare', [...namespaces, 'sh', '-c', DAEMONS], { cwd: base, env: { PATH, SLURM_CONF } });
  const { pid } = daemons.child;
  await vi.waitFor(() => expect(daemons.stdout(), daemons.stderr()).toContain('up\n'), PATIENCE);
  const prefix = `fake-cmd-${statSync(`/proc/${pid}/ns/pid_for_children`).ino}-`;
  afterwards(async () => {
    // While the namespace lives, no other can have its number.
    await vi.waitFor(() => removeCgroups('/sys/fs/cgroup', prefix), PATIENCE).finally(() => daemons.child.stdin.end());
    await daemons.done;
  });

  const enter = [pathOf('nsenter'), `--net=/proc/${pid}/ns/net`];
  for (const name of CLIENTS) {
    const script = `#!/bin/sh\necho "${name} $*" >>${base}/calls\nexec ${enter.join(' ')} ${pathOf(name)} "$@"\n`;
    file(`bin/${name}`, script, 0o755);
  }
  function slurm(name, ...args) {
    const options = { encoding: 'utf8', env: { SLURM_CONF } };
    const { status, stdout, stderr } = spawnSync(enter[0], [enter[1], pathOf(name), ...args], options);
    expect(status, stderr + daemons.stderr().slice(-2000)).toBe(0);
    return stdout.trim();
  }
  await vi.waitFor(
    () => expect(slurm('sinfo', '-h', '-p', 'main', '-o', '%T'), daemons.stderr()).toBe('idle'),
    PATIENCE,
  );
  return {
    env: { SLURM_CONF, PATH: `${base}/bin:${process.env.PATH}` },
    slurm,
    enter,
    // A job that is completing has ended, and Slurm only has yet to hear so from its node.
    queue: () =>
      slurm('squeue', '-h', '-o', '%i', '-t', 'PENDING,RUNNING,SUSPENDED,CONFIGURING').split('\n').filter(Boolean),
    calls: (name) =>
      readFileSync(join(base, 'calls'), 'utf8')
        .split('\n')
        .filter((line) => line.startsWith(`${name} `)),
  };
}
