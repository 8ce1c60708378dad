import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { LIMITS, LIMIT_NAMES, type Limits } from '../../protocol/job/limits.js';
import { suggest } from '../../protocol/spelling.js';
import { readEnvironment } from '../../protocol/yaml/environment.js';
import type { Field, Readers } from '../../protocol/yaml/field.js';
import { BUILT_IN_PROFILES, type ProfileSettings } from '../sandbox/types.js';
import { parseDriver } from './option-table.js';

const DEEPEST_EXTENDS = 16;

type Written = Omit<ProfileSettings, 'base'> & { extends?: Field };

export function readLimits(field: Field): Limits {
  const readers = LIMIT_NAMES.map((name) => [
    name,
    (value: Field) => value.parsed<number | string>(LIMITS[name].parse),
  ]);
  return field.record<Limits>(Object.fromEntries(readers) as Readers<Limits>);
}

/** A name that no program can take for an option. */
function readWord(field: Field): string | undefined {
  const text = field.text();
  return text === undefined || /^\w\S*$/.test(text)
    ? text
    : field.complain(`expected a name without spaces that begins with a letter or digit, got ${JSON.stringify(text)}`);
}

export function readPath(field: Field, folder: string): string | undefined {
  return field.parsed((text) => resolve(folder, text.replace(/^~(?=\/|$)/, homedir())));
}

function readProfile(profile: Field, folder: string): Written {
  const readPaths = (paths: Field): string[] => paths.list((path) => readPath(path, folder));
  return profile.record<Written>({
    extends: (field) => field,
    driver: (field) => field.parsed(parseDriver),
    image: readWord,
    pull: (field) => field.flag(),
    pod: readWord,
    limits: readLimits,
    network: (field) => field.choice(['none', 'host']),
    gpus: readWord,
    partition: readWord,
    account: readWord,
    readable: readPaths,
    writable: readPaths,
    environment: readEnvironment,
    user: readWord,
  });
}

function extend(parent: ProfileSettings, { extends: _parent, ...own }: Written): ProfileSettings {
  return {
    ...parent,
    ...own,
    limits: { ...parent.limits, ...own.limits },
    environment: { ...parent.environment, ...own.environment },
  };
}

/** Reads `profiles`, following each `extends` down to a built-in one. Relative paths start at `folder`. */
export function readProfiles(field: Field, folder: string): Record<string, ProfileSettings> {
  const written = new Map(Object.entries(field.dictionary((profile) => readProfile(profile, folder))));
  const names = [...new Set([...BUILT_IN_PROFILES, ...written.keys()])];
  const settled = new Map<string, ProfileSettings>();
  const settle = (name: string, trail: string[]): ProfileSettings => {
    const own = written.get(name) ?? {};
    const builtIn = BUILT_IN_PROFILES.find((known) => known === name);
    const parent = own.extends?.text() ?? 'standard';
    if (builtIn) own.extends?.complain('a built-in profile can be changed, but extends no other');
    else if (!names.includes(parent))
      own.extends?.complain(`there is no profile ${JSON.stringify(parent)}; ${suggest(parent, names)}`);
    else if (trail.includes(parent))
      own.extends?.complain(`the profiles extend each other: ${[...trail, parent].join(' -> ')}`);
    else if (trail.length > DEEPEST_EXTENDS)
      own.extends?.complain(`profiles extend each other more than ${DEEPEST_EXTENDS} deep`);
    else return extend(settled.get(parent) ?? settle(parent, [...trail, parent]), own);
    return extend({ base: builtIn ?? 'standard' }, own);
  };
  for (const name of written.keys()) settled.set(name, settle(name, [name]));
  return Object.fromEntries(settled);
}
