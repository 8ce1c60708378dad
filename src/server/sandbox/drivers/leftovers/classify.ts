// Decides what becomes of the processes that are still there when a command's own process has exited.

/** What /proc shows of one such process. Pipes and terminals go by their names there, such as `pipe:[123]`. */
export interface Leftover {
  pid: number;
  parent: number;
  group: number;
  /** It has left the command's session, as with setsid or a daemon, so a hang-up would not reach it. */
  detached: boolean;
  /** It was started by nohup, or ignores SIGHUP. */
  ignoresHangUp: boolean;
  /** It ignores SIGINT and SIGQUIT, which is how a shell without job control starts `COMMAND &`. */
  asynchronous: boolean;
  /**
   * How it was started can't be told: bash did not run it, and it does not ignore SIGQUIT. It may have had nohup and
   * then reset its signals, as Node does.
   */
  unknownStart: boolean;
  /** Its stdin is a socket, as Node gives a child, or it has closed its stdin or moved a pipe from there. */
  hadInput: boolean;
  /** It has lately used the processor, or is waiting for a disk or for room in a pipe. */
  busy: boolean;
  /** The pipe that is its stdin, and any named pipes that it reads. The command's own stdin is not among them. */
  reads: { pipe: string; named: boolean }[];
  /** It has read a named pipe, which it may have closed since, or was given one as an argument. */
  hadNamedPipe: boolean;
  /** It waits for another process to open the other end of a named pipe. */
  opensNamedPipe: boolean;
  /** All that it has open for writing. */
  writes: string[];
}

export interface Rules {
  /** The command's stdout and stderr. */
  output: string[];
  /** Which processes may outlive the command: those that ask to, all, or none. */
  mayStay: 'asking' | 'all' | 'none';
  /** As under sshd, whatever has the command's output open counts as a filter. */
  awaitsOutput?: boolean;
  /** A filter that writes nothing to the command's output has had its time to finish, and need not be waited for. */
  overdue: boolean;
}

export interface Classified {
  /** They work on what the command wrote, as in `exec > >(sort)`. The command is not over until they are. */
  filters: Leftover[];
  /** They outlive the command. */
  survivors: Leftover[];
  /** Plain background processes, which end with the command. */
  background: Leftover[];
}

/** An orphan, and then its descendants. They share one fate, so that `(nohup a; nohup b) &` keeps its shell. */
type Tree = Leftover[];

function treesOf(processes: Leftover[]): Tree[] {
  const byPid = new Map(processes.map((process) => [process.pid, process]));
  const trees = new Map<number, Tree>();
  for (const process of processes) {
    let root = process;
    // Bounded, since parents that were read at different moments could form a loop.
    for (let steps = 0; byPid.has(root.parent) && steps < processes.length; steps++)
      root = byPid.get(root.parent) ?? root;
    const tree = trees.get(root.pid) ?? [];
    trees.set(root.pid, tree);
    if (process === root) tree.unshift(process);
    else tree.push(process);
  }
  return [...trees.values()];
}

const writtenBy = (trees: Tree[]): Set<string> => new Set(trees.flat().flatMap(({ writes }) => writes));
const readsAny = (tree: Tree, pipes: Set<string>): boolean =>
  tree.some(({ reads }) => reads.some(({ pipe }) => pipes.has(pipe)));
const asksToStay = (tree: Tree): boolean => tree.some(({ detached, ignoresHangUp }) => detached || ignoresHangUp);
const writesTo = (tree: Tree, streams: string[]): boolean =>
  tree.some(({ writes }) => writes.some((name) => streams.includes(name)));

/**
 * Some daemons, such as git's credential cache, use neither setsid nor nohup. They only close the command's output,
 * which is enough to survive under ssh.
 */
const isQuietDaemon = (tree: Tree, output: string[]): boolean => !!tree[0]?.unknownStart && !writesTo(tree, output);

/** Only the orphan itself counts: a server that was started with `&` may well feed its own children through sockets. */
function isFilterWithoutPipe(tree: Tree, output: string[]): boolean {
  const [orphan] = tree;
  return !!orphan?.hadInput && !orphan.asynchronous && !orphan.detached && writesTo(tree, output);
}

/** `sort -o out fifo &` after it has read all. A loop that is waiting to read the pipe again has nothing left to do. */
function isFilterPastItsPipe(tree: Tree): boolean {
  return (
    !asksToStay(tree) && tree.some((process) => process.hadNamedPipe) && !tree.some((process) => process.opensNamedPipe)
  );
}

/** `written` has the pipes that some leftover can still write to. */
function isFilter(tree: Tree, written: Set<string>): boolean {
  const own = writtenBy([tree]);
  const busy = tree.some((process) => process.busy);
  return tree.some(({ reads, detached, asynchronous }) =>
    reads.some(({ pipe, named }) => {
      if (detached || own.has(pipe)) return false;
      if (!asynchronous) return true;
      // `echo x | sleep 30 &` is no filter, but `sort <fifo &` is, and so is the `>(sort)` of a script run with `&`.
      return !asksToStay(tree) && (named || (busy && !written.has(pipe)));
    }),
  );
}

/** Adds those of `all` that read what one of `trees` writes, and so on down the pipeline. */
function withDownstream(trees: Tree[], all: Tree[]): Set<Tree> {
  const found = new Set(trees);
  for (const tree of found) {
    const written = writtenBy([tree]);
    for (const other of all) if (readsAny(other, written)) found.add(other);
  }
  return found;
}

/** Adds the trees that feed one of `trees`, and all that are downstream: the rest of `cat a | nohup b | tee c &`. */
function withPipelines(trees: Tree[], all: Tree[]): Set<Tree> {
  const fed = new Set(trees.flat().flatMap(({ reads }) => reads.map(({ pipe }) => pipe)));
  const feeds = (tree: Tree): boolean => tree.some(({ writes }) => writes.some((pipe) => fed.has(pipe)));
  return withDownstream([...trees, ...all.filter(feeds)], all);
}

export function classify(processes: Leftover[], { output, mayStay, awaitsOutput, overdue }: Rules): Classified {
  const trees = treesOf(processes);
  const written = writtenBy(trees);
  const isAwaited = (tree: Tree): boolean =>
    (awaitsOutput && writesTo(tree, output)) ||
    isFilter(tree, written) ||
    isFilterWithoutPipe(tree, output) ||
    isFilterPastItsPipe(tree);
  // The gzip of `sort fifo | gzip >out &` is as much a filter as the sort.
  const reading = withDownstream(
    trees.filter(isAwaited),
    trees.filter((tree) => !asksToStay(tree)),
  );
  const stays = (tree: Tree): boolean =>
    mayStay === 'all' || (mayStay === 'asking' && (asksToStay(tree) || isQuietDaemon(tree, output)));
  const asking = trees.filter((tree) => !reading.has(tree) && stays(tree));
  const staying = awaitsOutput ? new Set(asking) : withPipelines(asking, trees);
  const filters = [...reading].filter((tree) => !staying.has(tree));
  const filtered = writtenBy(filters);
  // Like ssh, wait only for what can still add to the output. Any other filter finishes on its own, if it may.
  const awaited = mayStay === 'none' || !overdue || output.some((stream) => filtered.has(stream));
  return {
    filters: awaited ? filters.flat() : [],
    survivors: [...staying, ...(awaited ? [] : filters)].flat(),
    background: trees.filter((tree) => !reading.has(tree) && !staying.has(tree)).flat(),
  };
}
