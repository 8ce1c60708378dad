import * as v from 'valibot';
import { LimitsSchema } from '../../protocol/job/limits.js';
import { JobSpecSchema } from '../../protocol/job/spec.js';

/** Something that may be run. Only a permit makes one of what a client asked for. */
export const GrantSchema = v.object({
  spec: JobSpecSchema,
  owner: v.string(),
  confinement: v.optional(v.object({ startFolder: v.string(), ceilings: v.optional(LimitsSchema) })),
  /** How many of its owner's commands may run at once. */
  maxCmds: v.optional(v.number()),
});
export type Grant = v.InferOutput<typeof GrantSchema>;
