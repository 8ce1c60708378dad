import { idleCalls, nfsCalls } from './calls.mjs';
import { crowd } from './crowd.mjs';
import { memoryDown, memoryUp } from './memory.mjs';
import * as speed from './speed.mjs';
import { chain, fan } from './workflows.mjs';

/**
 * In the order in which they run. `local` and `share` put a measure in that default set. One that counts and doesn't
 * time is `untimed`: those run while the sessions of `idle` wait.
 */
export const MEASURES = {
  command: { take: speed.command, local: true, share: true },
  'back-to-back': { take: speed.backToBack, local: true },
  'nfs-calls': { take: nfsCalls, share: true },
  typed: { take: speed.typed, local: true },
  'one-shot': { take: speed.oneShot, local: true },
  prompt: { take: speed.prompt, local: true },
  echo: { take: speed.echo, local: true, share: true },
  download: { take: speed.download, local: true, share: true },
  upload: { take: speed.upload, local: true, share: true },
  'ctrl-c': { take: speed.interrupt, local: true },
  crowd: { take: crowd, local: true },
  chain: { take: chain },
  fan: { take: fan },
  'memory-down': { take: memoryDown, local: true, untimed: true },
  'memory-up': { take: memoryUp, local: true, untimed: true },
  calls: { take: idleCalls, local: true, untimed: true },
  idle: { begin: speed.beginIdle, local: true },
};
