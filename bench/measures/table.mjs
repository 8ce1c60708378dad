import { idleCalls, nfsCalls } from './calls.mjs';
import { crowd } from './crowd.mjs';
import * as far from './far.mjs';
import { memoryDown, memoryFar, memoryUp } from './memory.mjs';
import { idleShells, shellState } from './shell-state.mjs';
import * as speed from './speed.mjs';
import { sshCommand, sshStreams } from './ssh-proxy.mjs';
import * as trees from './trees.mjs';
import { survivors } from './survivors.mjs';
import { chain, fan, sleeping } from './workflows.mjs';

/**
 * In the order in which they run. `local` and `share` put a measure in that default set. One that counts and doesn't
 * time is `untimed`: those run while the sessions of `idle` wait.
 */
export const MEASURES = {
  command: { take: speed.command, local: true, share: true },
  'back-to-back': { take: speed.backToBack, local: true },
  'nfs-calls': { take: nfsCalls, share: true },
  typed: { take: speed.typed, local: true },
  'shell-state': { take: shellState, local: true },
  'idle-shells': { take: idleShells, local: true },
  'one-shot': { take: speed.oneShot, local: true },
  prompt: { take: speed.prompt, local: true },
  echo: { take: speed.echo, local: true, share: true },
  download: { take: speed.download, local: true, share: true },
  upload: { take: speed.upload, local: true, share: true },
  'ctrl-c': { take: speed.interrupt, local: true },
  crowd: { take: crowd, local: true },
  survivors: { take: survivors, local: true },
  chain: { take: chain },
  fan: { take: fan },
  sleeping: { take: sleeping },
  'far-one-shot': { take: far.oneShot, local: true },
  'far-typed': { take: far.typed, local: true },
  'far-key': { take: far.key, local: true },
  'far-predicted': { take: far.predicted, local: true },
  'far-download': { take: far.download, local: true },
  'far-upload': { take: far.upload, local: true },
  'far-put': { take: trees.put, local: true },
  'far-update': { take: trees.update, local: true },
  'far-watch': { take: trees.watch, local: true },
  'large-update': { take: trees.largeUpdate },
  'ssh-command': { take: sshCommand, local: true },
  'ssh-streams': { take: sshStreams, local: true },
  'memory-down': { take: memoryDown, local: true, untimed: true },
  'memory-up': { take: memoryUp, local: true, untimed: true },
  'far-memory': { take: memoryFar, local: true, untimed: true },
  calls: { take: idleCalls, local: true, untimed: true },
  idle: { begin: speed.beginIdle, local: true },
};
