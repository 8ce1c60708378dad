import * as v from 'valibot';

/** What this version can do beyond format 1. A side uses a feature only if the other side's `hello` names it too. */
export const FEATURES = [
  'raw-bytes',
  'upload-lists',
  'pid',
  'shm-size',
  'shell-state',
  'terminal-modes',
  'inline-output',
  'spare-session',
  'networks',
  'live-shell',
  'job-command',
  'job-after',
  'job-rerun',
  'job-usage',
  'like-sshd',
  'restart',
  'relay',
] as const;
export type Feature = (typeof FEATURES)[number];

const MOST_FEATURES = 256;

function isFeature(name: string): name is Feature {
  return FEATURES.some((feature) => feature === name);
}

/** The other side's features that this version knows. Version 0.1.0 sends none. */
export const FeaturesSchema = v.pipe(
  v.optional(v.pipe(v.array(v.pipe(v.string(), v.maxLength(64))), v.maxLength(MOST_FEATURES)), []),
  v.transform((names) => names.filter(isFeature)),
);
