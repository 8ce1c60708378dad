import { slurmWait } from '../../protocol/messages/requests.js';
import { printable } from '../../protocol/printable.js';
import type { Connection } from '../connection/connection.js';
import type { RemoteJob } from '../connection/remote-job.js';

/** What the user is waiting for, if it is not just the command. */
export function statusText(link: Connection['link'], job: RemoteJob | undefined): string | undefined {
  if (link === 'waiting-for-share') return 'waiting for the shared folder to answer';
  if (link === 'waiting-for-server') return 'waiting for the server to answer';
  if (link === 'share-full') return 'the shared folder is full or over quota; nothing is lost while you make room';
  if (job?.state !== 'queued' || job.info.ending) return undefined;
  const place = job.queuePosition === undefined ? '' : `, number ${job.queuePosition} in line`;
  const wait = slurmWait(job.info);
  return `queued${wait ? `, ${printable(wait)}` : place}${job.terms.window === undefined ? '' : ' (Ctrl-C cancels)'}`;
}
