/** The shell's own descriptors. */
export const FD = {
  newIn: 37,
  newOut: 38,
  newErr: 39,
  /** A pipe that the server reads only when it is told to, so that bash's many small writes don't wake it. */
  state: 40,
  /** The user's stdout and stderr, while they are HIDDEN. */
  savedOut: 41,
  savedErr: 42,
  terminal: 43,
  /** The streams of the present line. */
  in: 44,
  out: 45,
  err: 46,
  /** The same as `err`, unless a line has run `exec 2>FILE`. */
  usersErr: 47,
  report: 48,
  null: 49,
} as const;
/** Bash saves what a redirection replaces just above those, and keeps its terminal at 255. */
export const isOwnDescriptor = (fd: number): boolean => (fd >= FD.newIn && fd <= FD.null + 4) || fd === 255;

/** Hides the shell's own steps from `set -x` and from a DEBUG trap's output. */
export const HIDDEN = `>&${FD.null} 2>&${FD.null}`;
