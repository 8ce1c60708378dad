export const NO_TABS = 'YAML does not allow tabs for indenting; use spaces';

const SLIPS: [RegExp, string][] = [
  [/^\t+ *[^\s#]/, NO_TABS],
  [/^[ -]*([\w.-]+:)?\u00a0/, 'it has a no-break space, as text from a web page may; use an ordinary space'],
  [/^```/, 'this ``` belongs to Markdown; remove the line'],
];

/**
 * What editors and copying leave in a file, which the parser blames on something else or on another line.
 * Each is allowed within a block of text, so they are only for a file that is known to be wrong.
 */
export function findSlips(text: string): { line: number; text: string }[] {
  return text.split('\n').flatMap((written, index) => {
    const slip = SLIPS.find(([pattern]) => pattern.test(written));
    return slip ? [{ line: index + 1, text: slip[1] }] : [];
  });
}
