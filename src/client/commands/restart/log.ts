import { printable } from '../../../common/printable.js';
import { formatSize } from '../../../common/units.js';
import { LOG_WINDOW_BYTES } from '../../../protocol/messages/server-requests.js';
import type { Call } from '../table-command.js';

export async function showLog({ shell, options }: Call<{ follow?: boolean; tail?: number }>): Promise<void> {
  const { follow, tail = Infinity } = options;
  const connection = await shell.connect();
  if (!connection.supports('restart')) throw connection.tooOldFor('server_log');
  const print = (lines: string[]): Promise<void> =>
    shell.wait(shell.io.write('stdout', lines.map((line) => `${printable(line)}\n`).join('')));

  let page = await shell.request('server-log', {});
  if (page.skipped && tail > page.lines.length)
    shell.io.say(
      `these are the newest ${formatSize(LOG_WINDOW_BYTES)} of the log; the rest is in the server's state folder`,
    );
  await print(page.lines.slice(Math.max(page.lines.length - tail, 0)));
  if (!follow) return;
  // A request that a restart or an outage leaves unanswered is repeated, with the same cursor.
  for (;;) {
    page = await shell.request('server-log', { cursor: page.cursor });
    if (page.skipped) shell.io.say('some lines of the log are missing here: the server no longer has them');
    await print(page.lines);
  }
}
