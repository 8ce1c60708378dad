import type { JobSpec } from '../../protocol/job/spec.js';
import type { Confinement } from '../sandbox/types.js';

/** Something that may be run. Only a permit makes one of what a client asked for. */
export interface Grant {
  spec: JobSpec;
  owner: string;
  confinement?: Confinement;
  /** How many of its owner's commands may run at once. */
  maxCmds?: number;
}
