// Finds the files that an ssh config includes.
import { readdir } from 'node:fs/promises';
import { isAbsolute } from 'node:path';
import { expandHome } from './account.js';

export const MOST_FILES = 200;

const INCLUDE = /^[ \t]*include(?:[ \t]*=|[ \t])(.*)/gim;
const WORD = /(?:"[^"]*"|'[^']*'|\\.|[^\s"'])+/g;
/** Such as `%h` and `${NAME}`, whose values only ssh knows. */
const TOKEN = /%\w|\$\{\w+\}/g;

/** The patterns of every Include, whichever Host or Match it stands under. */
export function includedPatterns(config: string): string[] {
  return [...config.matchAll(INCLUDE)].flatMap(([, rest = '']) => {
    const words: string[] = rest.match(WORD) ?? [];
    const comment = words.findIndex((word) => word.startsWith('#'));
    return (comment < 0 ? words : words.slice(0, comment)).map((word) =>
      word.replace(/"([^"]*)"|'([^']*)'|\\(.)/g, '$1$2$3').replace(TOKEN, '*'),
    );
  });
}

/** A bracket stands for any character here: to find a file that ssh does not read does no harm. */
function nameMatcher(pattern: string): RegExp {
  const source = pattern.replace(/\[[^[]+?\]|\*+|[^\w]/g, (part) => {
    if (part.startsWith('*')) return '.*';
    return part === '?' || part.length > 1 ? '.' : `\\${part}`;
  });
  return new RegExp(`^${pattern.startsWith('.') ? '' : '(?!\\.)'}${source}$`);
}

async function expand(pattern: string): Promise<string[]> {
  let paths = [''];
  for (const part of pattern.split('/').filter(Boolean)) {
    const matcher = /[*?[]/.test(part) && nameMatcher(part);
    const children = paths.map(async (folder) => {
      const all = matcher ? await readdir(`${folder}/`).catch(() => []) : [part];
      return all.filter((name) => !matcher || matcher.test(name)).map((name) => `${folder}/${name}`);
    });
    paths = (await Promise.all(children)).flat().slice(0, MOST_FILES);
  }
  return paths;
}

/** Relative patterns start at `base`. Without a `home`, `~` is not expanded. */
export async function includedFiles(config: string, base: string, home: string | undefined): Promise<string[]> {
  const patterns = includedPatterns(config).map((pattern) => {
    if (home !== undefined && pattern.startsWith('~/')) return expandHome(pattern, home);
    return isAbsolute(pattern) ? pattern : `${base}/${pattern}`;
  });
  return (await Promise.all(patterns.map(expand))).flat();
}
