const LADDER = ['SIGINT', 'SIGTERM', 'SIGKILL'] as const;

export type InterruptStep = (typeof LADDER)[number] | 'background';

/** What the nth Ctrl-C on one command does. */
export function interruptStep(press: number, killDisabled: boolean): InterruptStep {
  return killDisabled ? 'SIGINT' : (LADDER[press - 1] ?? 'background');
}

/** What a press that sends a signal did, and what the next will do. */
export function describePress(press: number, killDisabled: boolean, queued: boolean): string {
  const did = queued ? 'cancelling the queued command' : `sent ${interruptStep(press, killDisabled)}`;
  const next = interruptStep(press + 1, killDisabled);
  return `${did}; the next Ctrl-C ${next === 'background' ? 'stops waiting for it' : `sends ${next}`}`;
}
