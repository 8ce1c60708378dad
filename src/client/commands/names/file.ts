// Reads names.yaml, which a person may have edited.
import { isAbsolute } from 'node:path';
import { expandHome } from '../../../common/account.js';
import type { Flag } from '../../../common/command-line.js';
import { FakeCmdError } from '../../../common/errors.js';
import { problemsError } from '../../../common/file-problems.js';
import { suggest } from '../../../common/spelling.js';
import { readTextFile } from '../../../common/text-file.js';
import { readYaml } from '../../../common/yaml/document.js';
import type { Field } from '../../../common/yaml/field.js';
import { REMEMBERED_FLAGS } from '../client-flags.js';
import { checkVariableOption } from '../job-options.js';
import type { WrittenOptions } from '../written-options.js';
import { REPEATABLE } from './overlay.js';
import { hasNamesFile, NAME, namesPath } from './word.js';

export const FORMAT = '1';
export const LARGEST_FILE = 2 ** 20;
export const NAME_RULE = 'a name has up to 64 letters, digits, dots, dashes and underscores, such as gpu';

export interface NamedFolder {
  name: string;
  dir: string;
  options: WrittenOptions;
}

/** `pids-limit`, `pids_limit` and `pidsLimit` are one key. */
export const plainKey = (key: string): string => key.replace(/[-_]/g, '').toLowerCase();

/** A relative path would mean another file in each folder that the client starts in. */
function absolutePath(text: string): string {
  const path = expandHome(text);
  if (isAbsolute(path)) return path;
  throw new FakeCmdError('usage', `expected a path that begins with / or ~, got ${JSON.stringify(text)}`);
}

function checked(flag: Flag, text: string): string {
  flag.parseArg?.(text, undefined);
  checkVariableOption(flag.name(), text);
  return flag.name() === 'apply-cgroups' ? absolutePath(text) : text;
}

function readOption(flag: Flag, field: Field): WrittenOptions[string] | undefined {
  // A key with no value is as if it were left out. `cwd: ~` has one, though YAML calls it null.
  if (field.isEmpty && field.text() !== '~') return undefined;
  if (!flag.required) return field.flag() || undefined;
  const read = (item: Field): string | undefined => item.parsed((text) => checked(flag, text));
  if (flag.name() === 'env' && field.isMapping)
    return [...field.entries()].flatMap(
      ([name, item]) => item.parsed((text) => checked(flag, `${name}=${text}`)) ?? [],
    );
  const values = REPEATABLE.includes(flag.attributeName()) ? field.list(read) : [read(field) ?? []].flat();
  return values.length > 0 ? values : undefined;
}

function readEntry(name: string, entry: Field): NamedFolder | undefined {
  if (!NAME.test(name)) return entry.complain(NAME_RULE);
  const options: WrittenOptions = {};
  const seen = new Map<string, Field>();
  for (const [key, field] of entry.isMapping ? entry.entries() : [['folder', entry] as const]) {
    const flag = REMEMBERED_FLAGS.find((known) => plainKey(known.name()) === plainKey(key));
    const earlier = seen.get(plainKey(key));
    seen.set(plainKey(key), field);
    if (earlier) field.complain(`it is also set on line ${earlier.line}`);
    else if (flag) {
      const value = readOption(flag, field);
      if (value) options[flag.attributeName()] = value;
    } else if (plainKey(key) !== 'folder')
      field.complain(`unknown key; ${suggest(key, ['folder', ...REMEMBERED_FLAGS.map((known) => known.name())])}`);
  }
  const folder = seen.get('folder');
  const dir = folder ? folder.parsed(absolutePath) : entry.complain('it needs a line such as "folder: /mnt/shared"');
  return dir === undefined ? undefined : { name, dir, options };
}

export interface Names {
  /** Every name in the file. */
  all: string[];
  /** Those that were asked for. */
  entries: NamedFolder[];
}

/** Only the entries that are `wanted` are checked, so a mistake under one name leaves the others usable. */
export function parseNames(path: string, text: string, wanted: (name: string) => boolean): Names {
  const { value, problems } = readYaml(path, text, (root) => {
    const { format, names } = root.record<{ format: Field; names: Field }>({ format: (is) => is, names: (is) => is });
    const version = format?.text() ?? FORMAT;
    if (version !== FORMAT)
      throw new FakeCmdError(
        'usage',
        `${path} has format ${JSON.stringify(version)}, and this client reads format ${FORMAT}\nUpgrade fake-cmd, or give the folder's path in place of a name.`,
      );
    const fields = [...(names?.entries() ?? [])];
    return {
      all: fields.map(([name]) => name),
      entries: fields.flatMap(([name, field]) => (wanted(name) && readEntry(name, field)) || []),
    };
  });
  if (problems.length > 0) throw problemsError(path, problems);
  return value;
}

export async function readNamesText(): Promise<string> {
  return hasNamesFile() ? readTextFile(namesPath(), LARGEST_FILE) : '';
}

export async function readNames(wanted: (name: string) => boolean): Promise<Names> {
  const text = await readNamesText();
  return text ? parseNames(namesPath(), text, wanted) : { all: [], entries: [] };
}
