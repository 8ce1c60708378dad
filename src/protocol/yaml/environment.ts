import type { Field } from './field.js';

/** A mapping of variables. Each value stays the text that was written. */
export function readEnvironment(field: Field): Record<string, string> {
  return field.dictionary((value, name) =>
    /^[A-Za-z_]\w*$/.test(name) ? value.text() : value.complain("it is not a variable's name"),
  );
}
