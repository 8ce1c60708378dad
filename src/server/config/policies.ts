import { parseCount } from '../../protocol/job/quantities.js';
import type { Field } from '../../protocol/yaml/field.js';
import type { Policy } from '../access/policy.js';
import { readLimits } from './profiles.js';

function readProgram(field: Field): string | undefined {
  const text = field.text();
  return text === undefined || /^(\/.+|[^/\s]+)$/.test(text)
    ? text
    : field.complain(`expected a program's name or absolute path, got ${JSON.stringify(text)}`);
}

export function readPolicies(
  field: Field,
  readProfileName: (field: Field) => string | undefined,
): Record<string, Policy> {
  return field.dictionary((entry) => {
    // Left out, it allows every program, so an empty one must not be read as if it were left out.
    const programs = entry.isMapping
      ? [...entry.entries()].find(([key]) => key.toLowerCase() === 'programs')?.[1]
      : undefined;
    if (programs?.isEmpty) programs.complain('list the programs, or remove the key to allow all');
    return entry.record<Policy>({
      profiles: (names) => names.list(readProfileName),
      limits: readLimits,
      maxCmds: (count) => count.parsed(parseCount),
      forward: (flag) => flag.flag(),
      programs: (names) => names.list(readProgram),
    });
  });
}
