import { once } from 'node:events';
import { printable } from '../../../../common/printable.js';
import type { BackgroundCopy, Shell } from '../../../foreground/shell.js';
import { countFiles } from '../report.js';
import type { Outcome } from '../transfer.js';
import { Watch, type Watched } from './watch.js';

function describeUpdate(outcome: Outcome): string | undefined {
  const [files, removed] = [countFiles(outcome), outcome.changes.remove.length];
  const only = files === 1 && outcome.copied.find(({ kind }) => kind !== 'folder');
  const copied = files > 0 && `copied ${only ? printable(only.path) : `${files} files`}`;
  return [copied, removed > 0 && `deleted ${removed}`].filter(Boolean).join('; ') || undefined;
}

/** Goes on after the first copy: in the background at the prompt and in a script, and otherwise until Ctrl-C. */
export async function startWatch(shell: Shell, watched: Watched): Promise<void> {
  const connection = await shell.connect();
  const { watches } = shell;
  const isAlone = shell.mode === 'once';
  const watch = new Watch(
    connection,
    { ...watched, profile: watched.profile ?? connection.profile },
    {
      say: (text) => shell.io.say(text),
      // At the prompt, a line for each save would break into what commands print.
      updated(outcome) {
        const text = isAlone && describeUpdate(outcome);
        if (text) shell.io.say(text);
      },
    },
  );
  // Two watches of one copy would keep taking each other's transfers over.
  const copyOf = (each: BackgroundCopy): string => JSON.stringify([each.describe().local, each.describe().remote]);
  const [earlierId, earlier] = [...watches].find(([, other]) => copyOf(other) === copyOf(watch)) ?? [];
  await earlier?.close();
  const id = earlierId ?? Math.max(0, ...watches.keys()) + 1;
  watches.set(id, watch);
  shell.io.say(
    `keeping ${printable(watch.describe().remote)} up to date; ${isAlone ? 'Ctrl-C' : `unwatch ${id}`} ends it`,
  );
  for (const { kind, source, path } of watched.placed.found)
    if (kind === 'link' && watched.placed.sources.some(({ name }) => name === path))
      shell.io.say(
        `${printable(source)} is a link, and only that is copied; for a folder that it leads to, add a final /`,
      );
  if (isAlone) throw (await shell.wait(once(connection, 'closed')))[0];
}
