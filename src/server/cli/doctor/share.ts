import { ignore } from '../../../common/async.js';
import { errorMessage } from '../../../common/errors.js';
import { openShare, shareFailure } from '../../../protocol/share/open-share.js';
import { describeReading, type ShareSpeed } from '../../../protocol/share/probe.js';
import type { Folder } from '../../../protocol/share/folder.js';
import { movesWholeFiles } from '../../../protocol/share/whole-files.js';
import { measureFolder, needsWholeFiles, quickerBy } from '../../../protocol/files/probe.js';
import type { Finding } from './examine.js';

export interface ShareFindings {
  share: Finding[];
  /** Null if it could not be measured. */
  speed: ShareSpeed | null;
  advice: string[];
}

const firstLine = (error: unknown): string => errorMessage(error).split('\n')[0] ?? '';

async function examineOpen(folder: Folder): Promise<ShareFindings> {
  const { name, local, readMethod } = folder.filesystem;
  const wholeFiles = await movesWholeFiles(folder);
  const byFiles = await needsWholeFiles(folder, wholeFiles);
  const quicker = wholeFiles && (await quickerBy(folder, wholeFiles).catch(ignore));
  const { speed, description, advice } = await measureFolder(folder, byFiles).catch((error: unknown) => ({
    speed: null,
    description: firstLine(shareFailure(folder.path, error)),
    advice: undefined,
  }));
  const measured = speed !== null;
  const kind = wholeFiles
    ? `${wholeFiles.description}, so it moves whole files`
    : `${name}, ${local ? 'a local disk' : 'on the network'}`;
  return {
    share: [
      { name: 'filesystem', works: true, detail: kind },
      { name: 'reading', works: measured || null, detail: describeReading(byFiles ? undefined : readMethod) },
      { name: 'speed', works: measured, detail: description },
    ],
    speed,
    advice: [quicker, advice].filter((line) => line !== undefined),
  };
}

/** A folder that is missing is reported, and is no failure: the other checks are of use before a share is mounted. */
export async function examineShare(dir: string): Promise<ShareFindings> {
  try {
    const folder = await openShare(dir);
    return await examineOpen(folder).finally(() => folder.close());
  } catch (error) {
    const share = [{ name: 'filesystem', works: null, detail: firstLine(error) }];
    return { share, speed: null, advice: [] };
  }
}
