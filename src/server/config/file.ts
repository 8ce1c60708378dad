import { dirname, resolve } from 'node:path';
import type { Limits } from '../../protocol/job/limits.js';
import { suggest } from '../../protocol/spelling.js';
import { problemsError, readYamlFile } from '../../protocol/yaml/document.js';
import type { Field, Readers } from '../../protocol/yaml/field.js';
import type { Policy } from '../access/policy.js';
import { profileNames, type ProfileSettings } from '../sandbox/types.js';
import { OPTIONS, OPTION_NAMES, type PlainOptions } from './option-table.js';
import { readPolicies } from './policies.js';
import { readLimits, readPath, readProfiles } from './profiles.js';

export interface ConfigFile extends Partial<PlainOptions> {
  version?: string;
  limits?: Limits;
  profiles?: Record<string, ProfileSettings>;
  policies?: Record<string, Policy>;
}

/** Throws one error with all that is wrong in the file. */
export async function readConfigFile(path: string): Promise<ConfigFile> {
  const { value, problems } = await readYamlFile(path, (root) => readConfig(root, dirname(resolve(path))));
  if (problems.length > 0) throw problemsError(path, problems);
  return value;
}

function readConfig(root: Field, folder: string): ConfigFile {
  const plain = OPTION_NAMES.map((name) => [name, (field: Field) => field.parsed<unknown>(OPTIONS[name].parse)]);
  /** Fields that name a profile, which may be defined further down. */
  const profileUses: Field[] = [];
  const readProfileName = (field: Field): string | undefined => {
    profileUses.push(field);
    return field.text();
  };
  const config = root.record<ConfigFile>({
    version: (field) =>
      field.text() === '1' ? '1' : field.complain('this fake-cmd reads version 1; upgrade it, or correct the number'),
    ...(Object.fromEntries(plain) as Readers<PlainOptions>),
    profile: readProfileName,
    usersFolder: (field) => readPath(field, folder),
    policies: (field) => readPolicies(field, readProfileName),
    limits: readLimits,
    profiles: (field) => readProfiles(field, folder),
  });
  const known = profileNames(config.profiles);
  for (const field of profileUses) {
    const name = field.text();
    if (name !== undefined && !known.includes(name))
      field.complain(`there is no profile ${JSON.stringify(name)}; ${suggest(name, known)}`);
  }
  return config;
}
