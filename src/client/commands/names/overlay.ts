// How the options that are given now combine with a name's.
import { LIMIT_NAMES } from '../../../protocol/messages/limits.js';

const VARIABLE_OPTIONS = ['env', 'unset', 'secret'];
export const REPEATABLE = [...VARIABLE_OPTIONS, 'volume'];

const variableOf = (text: string): string => text.replace(/=[^]*/, '');

/** Where `SOURCE[:TARGET[:ro]]` appears in the container. */
export function volumeTarget(text: string): string {
  const [source = '', target] = text.split(':');
  return target || source;
}

/** A limit's flag wins over the file of `--apply-cgroups`, so remembered limits are set apart when a file is given. */
function belowFile(remembered: object): object {
  const isLimit = ([key]: [string, unknown]): boolean => LIMIT_NAMES.some((name) => name === key);
  const entries = Object.entries(remembered);
  const limitsBelowFile = Object.fromEntries(entries.filter(isLimit));
  return { ...Object.fromEntries(entries.filter((entry) => !isLimit(entry))), limitsBelowFile };
}

/**
 * `given` wins. Variables and volumes add up, unless both name the same variable or target. `setElsewhere` are the
 * variables that the user has set in another way, such as with `export`. The values may be parsed, or as written.
 */
export function overlay<Options extends object>(
  remembered: Options,
  given: Options,
  setElsewhere: string[] = [],
): Options {
  const listOf = (options: object, key: string): string[] => (options as Record<string, string[]>)[key] ?? [];
  const variables = [...setElsewhere, ...VARIABLE_OPTIONS.flatMap((key) => listOf(given, key).map(variableOf))];
  const targets = listOf(given, 'volume').map(volumeTarget);
  const lists = REPEATABLE.map((key) => {
    const isReplaced = (text: string): boolean =>
      key === 'volume' ? targets.includes(volumeTarget(text)) : variables.includes(variableOf(text));
    const values = [...listOf(remembered, key).filter((text) => !isReplaced(text)), ...listOf(given, key)];
    return [key, values.length > 0 ? values : undefined];
  });
  const terminal = 'pty' in given || 'noPty' in given ? { pty: undefined, noPty: undefined } : {};
  const hasFile = 'applyCgroups' in given && typeof given.applyCgroups === 'string';
  const merged = {
    ...(hasFile ? belowFile(remembered) : remembered),
    ...terminal,
    ...given,
    ...Object.fromEntries(lists),
  };
  return Object.fromEntries(Object.entries(merged).filter(([, value]) => value !== undefined)) as Options;
}
