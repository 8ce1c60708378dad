// What a word in DIR's place stands for, and how a name's options reach a command.
import { FakeCmdError } from '../../../common/errors.js';
import { suggest } from '../../../common/spelling.js';
import type { Command, JobSpec } from '../../../protocol/messages/spec.js';
import type { CommandTask } from '../../foreground/run.js';
import type { Remembered, Target } from '../../foreground/shell.js';
import { REMEMBERED_FLAGS, type ClientOptions } from '../client-flags.js';
import { jobSpecFrom, type JobOptions } from '../job-options.js';
import { parseWritten, type WrittenOptions } from '../written-options.js';
import { overlay } from './overlay.js';
import { hasNamesFile, mayBeName } from './word.js';

/** A folder, with the name and the options that it was remembered under, if any. */
export interface Place {
  dir: string;
  name?: string;
  written: WrittenOptions;
  options: ClientOptions;
  /** What to add to the failure to open a folder whose path may be a mistyped name. */
  advice?: string;
}

export const plainFolder = (dir: string): Place => ({ dir, written: {}, options: {} });

/** The place that has this name. Otherwise the word is taken for a folder. */
export async function placeNamed(word: string): Promise<Place> {
  if (!hasNamesFile()) return plainFolder(word);
  const { all, entries } = await (await import('./file.js')).readNames((name) => name === word);
  const [entry] = entries;
  if (!entry) return { ...plainFolder(word), advice: `Nor is it a remembered name; ${suggest(word, all)}` };
  const { dir, name, options: written } = entry;
  return { dir, name, written, options: parseWritten(written, REMEMBERED_FLAGS) };
}

/** Reads the file of names only for a word that is no path and no folder. */
export async function findPlace(word: string): Promise<Place> {
  return mayBeName(word) ? placeNamed(word) : plainFolder(word);
}

/** A remembered option is never dropped, so `use` refuses the ones among `names` that it can't honour. */
export function refuseRemembered(
  { name, written }: Pick<Place, 'name' | 'written'>,
  names: string[],
  use: string,
): void {
  const flag = REMEMBERED_FLAGS.find((known) => names.includes(known.name()) && known.attributeName() in written);
  if (!flag) return;
  throw new FakeCmdError(
    'usage',
    `${name} is remembered with ${flag.long}, which does not go with ${use}\nGive the folder's path instead, or remember it under another name without that option.`,
  );
}

/** `--exec` names the shell of a line. An exact argv has none, and is refused only with an `--exec` that is given now. */
export function optionsFor<Options extends JobOptions>(command: Command | undefined, remembered: Options): Options {
  return command?.kind === 'argv' ? { ...remembered, exec: undefined } : remembered;
}

/** The task with the options that are given and, below those and its own variables, the remembered ones. */
export async function withJobOptions(task: CommandTask, given: JobOptions, place: Place): Promise<CommandTask> {
  const { command, env } = task.spec;
  const options = overlay(optionsFor(command, place.options), given, Object.keys(env ?? {}));
  const spec = await jobSpecFrom(options, command);
  if (env) spec.env = { ...env, ...spec.env };
  return { ...task, spec, encoding: options.encoding };
}

/** For a client that runs lines, whose options are known only as each line comes. */
export function rememberedForLines({ name, written, options }: Place): Remembered | undefined {
  if (name === undefined) return undefined;
  const { cwd, profile, ...others } = options;
  const specOf = (command: Command, setInSession: string[]): Promise<JobSpec> =>
    jobSpecFrom(overlay(optionsFor(command, others), {}, setInSession), command);
  return { name, written, cwd, profile, encoding: options.encoding, specOf };
}

export function targetOf(place: Place, given: ClientOptions = {}): Target {
  const { dir, advice, options } = place;
  const { idPrefix = options.idPrefix, serverKey = options.serverKey, predict = options.predict } = given;
  const { wait: waitSeconds = options.wait, transport = options.transport } = given;
  return { dir, advice, idPrefix, waitSeconds, serverKey, predict, transport };
}
