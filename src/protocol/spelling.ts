import { closest } from 'fastest-levenshtein';

const MOST_LISTED = 12;

/** For a name that is none of `valid`: the one that was most likely meant, and the others if they are few. */
export function suggest(name: string, valid: readonly string[]): string {
  if (valid.length === 0) return 'there are none';
  const others = valid.length > 1 && valid.length <= MOST_LISTED ? ` (one of ${valid.join(', ')})` : '';
  return `did you mean ${closest(name.slice(0, 100).toLowerCase(), valid)}?${others}`;
}

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}
