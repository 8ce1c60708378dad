import { ignore } from '../../common/async.js';
import { ROOT } from '../../protocol/share/layout.js';
import { openShare } from '../../protocol/share/open-share.js';

/** The folders directly under `dir` in which a server has run. Only the first `most` entries of `dir` are looked at. */
export async function serversUnder(dir: string, most = Infinity): Promise<string[]> {
  const share = await openShare(dir);
  const isServer = async (name: string): Promise<boolean> => {
    const folder = await share.child(name).catch(ignore);
    const names = await folder?.list().catch(ignore);
    await folder?.close().catch(ignore);
    return names?.includes(ROOT) ?? false;
  };
  try {
    const names = (await share.list()).slice(0, most);
    const flags = await Promise.all(names.map(isServer));
    return names.filter((_, index) => flags[index]).sort(new Intl.Collator('en', { numeric: true }).compare);
  } finally {
    await share.close();
  }
}
