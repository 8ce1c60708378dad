import { statfs } from 'node:fs/promises';
import { ignore } from '../../../common/async.js';
import { IS_LINUX, IS_WINDOWS, O_DIRECT } from '../../../common/platform.js';
import { formatSize } from '../../../common/units.js';
import { fingerprint } from '../../../protocol/session/identity.js';
import type { Folder } from '../../../protocol/share/folder.js';
import { ROOT } from '../../../protocol/share/layout.js';
import { describeServer } from '../../../protocol/share/server-files.js';
import { VERSION } from '../../../protocol/version.js';
import type { Connection } from '../../connection/connection.js';
import { openShare, shareFailure } from '../../../protocol/share/open-share.js';
import { describeReading } from '../../../protocol/share/probe.js';
import type { ReadMethod } from '../../../protocol/share/read-method.js';
import { movesWholeFiles, type WholeFiles } from '../../../protocol/share/whole-files.js';
import { measureFolder, needsWholeFiles, quickerBy } from '../../../protocol/files/probe.js';
import { Interrupted } from '../../terminal/failures.js';
import type { Shell } from '../../foreground/shell.js';
import { finding, type Finding } from './finding.js';

const TESTED = ['nfs', 'smb', 'fuse.sshfs', 'fuse.glusterfs', 'fuse.moosefs'];
const PINGS = 20;
/** Through a slow folder there are fewer. */
const PINGS_MS = 5000;
const SLOW_MS = 100;
/** One job keeps up to 256 MiB. */
const LITTLE_ROOM = 2 ** 30;

function filesystemAdvice(share: Folder): string | false {
  const { name, local, mount } = share.filesystem;
  if (name === 'nfs' && mount?.options.includes('soft'))
    return 'It is mounted soft, so other programs can lose writes in an outage. fake-cmd tries again by itself.';
  return (
    !local && !TESTED.includes(name) && 'fake-cmd is tested on NFS, SMB, sshfs, GlusterFS and MooseFS, and not on this.'
  );
}

async function checkFilesystem(share: Folder, wholeFiles: WholeFiles | undefined): Promise<Finding> {
  if (wholeFiles) {
    const advice = await quickerBy(share, wholeFiles).catch(ignore);
    return finding('filesystem', `${wholeFiles.description}, so it moves whole files`, advice);
  }
  if (!IS_LINUX) {
    const stale = 'This system may answer reads from its cache. If replies lag, mount SMB with -o nodatacache.';
    return finding('filesystem', 'of unknown type, and treated as on the network', !O_DIRECT && stale);
  }
  const { name, local, mount } = share.filesystem;
  const type = mount && mount.type !== 'fuse' ? mount.type : name;
  return finding('filesystem', `${type}, ${local ? 'a local disk' : 'on the network'}`, filesystemAdvice(share));
}

async function checkSpace(share: Folder): Promise<Finding> {
  const { bavail, bsize } = await share.at('.', (path) => statfs(path));
  return finding(
    'space',
    `${formatSize(bavail * bsize)} free`,
    bavail * bsize < LITTLE_ROOM && 'Commands wait while the share is full. Make room, or delete jobs with job rm.',
  );
}

async function checkPermissions(share: Folder): Promise<Finding> {
  if (IS_WINDOWS) return finding('permissions', 'not checked: Windows shows no owners or modes');
  if (share.filesystem.isObjectStore)
    return finding('permissions', 'not checked: an object store has no true owners or modes');
  const describe = async (label: string, folder: Folder): Promise<string> => {
    const { uid, mode } = await folder.stat();
    return `${label} is uid ${uid}, mode ${(mode & 0o7777).toString(8)}`;
  };
  const root = await share.child(ROOT).catch(ignore);
  const parts = [
    await describe('the folder', share),
    ...(root ? [await describe(ROOT, root).finally(() => root.close())] : []),
  ];
  const { mode } = await share.stat();
  const exposed = (mode & 0o002) !== 0 && (mode & 0o1000) === 0;
  return finding(
    'permissions',
    `${parts.join('; ')}; you are uid ${process.getuid?.()}`,
    exposed && `Anyone can rename ${ROOT} away, and so stop the server. chmod +t or o-w the folder.`,
  );
}

async function checkServer(connection: Connection): Promise<Finding[]> {
  const { server, name } = connection.route;
  const times: number[] = [];
  for (const until = performance.now() + PINGS_MS; times.length < PINGS && performance.now() < until;) {
    const began = performance.now();
    await connection.request('ping', {});
    times.push(performance.now() - began);
  }
  const median = times.sort((a, b) => a - b)[times.length >> 1] ?? 0;
  return [
    finding(
      'server',
      `running: ${describeServer(server)}, trust: ${server.trust}`,
      connection.server.warnings.join(' '),
    ),
    finding(
      'access',
      `${connection.server.role}, as ${connection.server.name}; the server's key is ${fingerprint(server.publicKey)}`,
    ),
    finding(
      'version',
      `server ${server.version}, client ${VERSION}`,
      server.version !== VERSION && 'Use one version on both sides, to have every command.',
    ),
    finding(
      'round trip',
      `${median.toFixed(1)} ms, the median of ${times.length}${name === 'files' ? ', by whole files' : ''}`,
      median > SLOW_MS && 'Typing in a terminal will lag. The prompt and inter edit lines locally, and will not.',
    ),
  ];
}

async function checkSpeed(share: Folder, byFiles: boolean): Promise<Finding> {
  // A client needs to write only beneath `.fake-cmd`, so a failure here doesn't keep commands from running.
  try {
    const { description, advice } = await measureFolder(share, byFiles);
    return finding('share speed', description, advice);
  } catch (error) {
    return finding('share speed', 'not measured', shareFailure(share.path, error).message.split('\n')[0]);
  }
}

async function examineShare(dir: string): Promise<{ findings: Finding[]; speed: Finding; method?: ReadMethod }> {
  const share = await openShare(dir);
  try {
    const wholeFiles = await movesWholeFiles(share);
    const byFiles = await needsWholeFiles(share, wholeFiles);
    const findings = await Promise.all([
      checkFilesystem(share, wholeFiles),
      checkSpace(share),
      checkPermissions(share),
    ]);
    return {
      findings,
      speed: await checkSpeed(share, byFiles),
      method: byFiles ? undefined : share.filesystem.readMethod,
    };
  } finally {
    await share.close();
  }
}

function problem(check: string, dir: string, error: unknown): Finding {
  if (error instanceof Interrupted) throw error;
  const [detail = '', ...advice] = shareFailure(dir, error).message.split('\n');
  return { check, verdict: 'problem', detail, advice: advice.join(' ') || null };
}

export async function examine(shell: Shell): Promise<Finding[]> {
  const { dir } = shell.target;
  const share = await shell.wait(examineShare(dir)).catch((error: unknown) => problem('folder', dir, error));
  if ('verdict' in share) return [share];
  const server = await shell
    .connect()
    .then((connection) => shell.wait(checkServer(connection)))
    .catch((error: unknown) => [problem('server', dir, error)]);
  // Last, since the talk with the server is what shows how the share has to be read.
  return [...share.findings, ...server, finding('reading', describeReading(share.method)), share.speed];
}
