import { requireLinuxForServer } from '../common/platform.js';
import type { ServerOptions } from './config/options.js';
import { resolveSettings } from './config/settings.js';
import { runServer, type Control } from './server.js';
import { eventLog } from './state/event-log.js';
import { openLogFile } from './state/server-log.js';
import { findStateFolder } from './state/state-folder.js';

/** Serves for the library's `Server`, in its program's process. */
export async function runEmbedded(dir: string, options: ServerOptions, control: Control): Promise<void> {
  requireLinuxForServer();
  const settings = await resolveSettings(options);
  const file = openLogFile(await findStateFolder(dir));
  const print = options.log ?? ((line) => process.stdout.write(`${line}\n`));
  const log = eventLog((line) => {
    file.writeLine(line);
    print(line);
  });
  await runServer(dir, settings, log, control).finally(() => file.close());
}
