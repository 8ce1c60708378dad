// The requests by which a client gets a job's output through the server.
import * as v from 'valibot';
import { EndingSchema } from './ending.js';
import { CountSchema, JobIdSchema } from './spec.js';

/** The most that a client may ask for as any window. */
export const WIDEST_WINDOW = 320 * 2 ** 20;

/** Bytes of output that a job may be ahead of its client's acknowledgements. */
export const WindowSchema = v.pipe(v.number(), v.integer(), v.minValue(4096), v.maxValue(WIDEST_WINDOW));

/** A position in a job's output, and a chunk from which to read up to it. */
export const OutputPositionSchema = v.object({ offset: CountSchema, chunk: CountSchema });

export const OUTPUT_REQUESTS = {
  /** Sends a job's output in `relayed` messages with this number. The answer comes last, with the log's ending if it has one. */
  relay: {
    params: v.object({
      relay: CountSchema,
      job: JobIdSchema,
      from: OutputPositionSchema,
      /** False stops at what has been written so far. */
      follow: v.boolean(),
      window: WindowSchema,
    }),
    result: v.object({ ending: v.optional(EndingSchema) }),
  },
  /** Where the last `lines` lines of a job's output begin, if not at its start. */
  tail: {
    params: v.object({ job: JobIdSchema, lines: CountSchema }),
    result: v.object({ from: v.optional(OutputPositionSchema) }),
  },
} as const;
