import { readFile, statfs } from 'node:fs/promises';
import { ignore } from '../../protocol/deadline.js';
import { formatSize } from '../../protocol/job/quantities.js';
import { fingerprint } from '../../protocol/session/identity.js';
import type { Folder } from '../../protocol/share/folder.js';
import { ROOT } from '../../protocol/share/layout.js';
import { describeServer } from '../../protocol/share/server-files.js';
import { VERSION } from '../../protocol/version.js';
import type { Connection } from '../connection/connection.js';

const PINGS = 20;
const SLOW_MS = 100;
/** One job keeps up to 256 MiB. */
const LITTLE_ROOM = 2 ** 30;

export interface Finding {
  check: string;
  verdict: 'ok' | 'warning' | 'problem';
  detail: string;
  advice: string | null;
}

function finding(check: string, detail: string, advice?: string | false): Finding {
  return { check, verdict: advice ? 'warning' : 'ok', detail, advice: advice || null };
}

/** The type and options of the innermost mount that holds `path`. */
async function mountOf(path: string): Promise<{ type: string; options: string[] } | undefined> {
  const lines = (await readFile('/proc/self/mounts', 'utf8').catch(() => ''))
    .split('\n')
    .map((line) => line.split(' '));
  const pointOf = ([, point = '\0']: string[]): string =>
    point.replace(/\\(\d{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  const holding = lines.filter((line) => `${path}/`.startsWith(pointOf(line).replace(/\/?$/, '/')));
  const [, , type, options = ''] = holding.sort((a, b) => pointOf(a).length - pointOf(b).length).at(-1) ?? [];
  return type ? { type, options: options.split(',') } : undefined;
}

export async function checkFilesystem(share: Folder): Promise<Finding[]> {
  const { name, local } = share.filesystem;
  const mount = await mountOf(share.path);
  const soft = name === 'nfs' && mount?.options.includes('soft');
  const tested = local || name === 'nfs' || name === 'smb' || mount?.type === 'fuse.sshfs';
  const advice = soft
    ? 'It is mounted soft, so other programs can lose writes in an outage. fake-cmd tries again by itself.'
    : !tested && 'fake-cmd is tested on NFS, SMB and sshfs. A folder that is synchronised by copying will not work.';
  const { bavail, bsize } = await share.at('.', (path) => statfs(path));
  return [
    finding('filesystem', `${mount?.type ?? name}, ${local ? 'a local disk' : 'on the network'}`, advice),
    finding(
      'space',
      `${formatSize(bavail * bsize)} free`,
      bavail * bsize < LITTLE_ROOM && 'Commands wait while the share is full. Make room, or delete jobs with job rm.',
    ),
  ];
}

export async function checkPermissions(share: Folder): Promise<Finding> {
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

export async function checkServer(connection: Connection): Promise<Finding[]> {
  const { server } = connection.folders;
  const times: number[] = [];
  for (let ping = 0; ping < PINGS; ping++) {
    const began = performance.now();
    await connection.request('ping', {});
    times.push(performance.now() - began);
  }
  const median = times.sort((a, b) => a - b)[PINGS / 2] ?? 0;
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
      `${median.toFixed(1)} ms, the median of ${PINGS}`,
      median > SLOW_MS && 'Typing in a terminal will lag. The prompt and inter edit lines locally, and will not.',
    ),
  ];
}
