import * as v from 'valibot';
import { LimitsSchema } from '../job/limits.js';
import { CommandSchema, JobIdSchema, PlaceSchema, TextSchema } from '../job/spec.js';

export const MOST_STEPS = 5000;
export const MOST_UPLOAD_BYTES = 256 * 2 ** 20;
export const UPLOAD_PIECE = 2 ** 20;

/** Of steps and volumes, which also name folders. */
export const PLAIN_NAME = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]{0,63}$/u;
export const VOLUMES = 'volumes';
export const CONDITIONS = ['COMPLETED', 'FAILED', 'FINISHED'] as const;
export type Condition = (typeof CONDITIONS)[number];

const name = v.pipe(v.string(), v.regex(PLAIN_NAME));
const bytes = v.pipe(v.number(), v.safeInteger(), v.minValue(0), v.maxValue(MOST_UPLOAD_BYTES));
const isWithinFolder = (path: string): boolean => path.split('/').every((part) => !['', '.', '..'].includes(part));

/** A file for a step's folder, as a stretch of the workflow's uploaded bytes. */
const UploadSchema = v.object({
  path: v.pipe(TextSchema, v.check(isWithinFolder)),
  offset: bytes,
  size: bytes,
  executable: v.boolean(),
});
export type Upload = v.InferOutput<typeof UploadSchema>;

export const StepSchema = v.strictObject({
  name,
  job: JobIdSchema,
  key: v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/)),
  command: CommandSchema,
  env: PlaceSchema.entries.env,
  /** A profile's name, or else an image's. */
  runtime: v.optional(TextSchema),
  network: v.optional(v.picklist(['none', 'host'])),
  limits: v.optional(LimitsSchema),
  volumes: v.array(name),
  uploads: v.array(UploadSchema),
  requires: v.array(v.object({ step: name, condition: v.picklist(CONDITIONS) })),
});
export type Step = v.InferOutput<typeof StepSchema>;
export const StepsSchema = v.pipe(v.array(StepSchema), v.maxLength(MOST_STEPS));

/** Something that the server would not run, and the key of the file that asks for it. */
export const ObjectionSchema = v.object({
  step: v.string(),
  key: v.picklist(['command', 'environment', 'runtime', 'network', 'resources']),
  message: v.string(),
});
export type Objection = v.InferOutput<typeof ObjectionSchema>;
