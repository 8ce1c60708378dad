// Reads what a shell prints of its own state. Texts here are bytes, as Latin-1.

const QUOTED = /\$'([^'\\]*(?:\\[^][^'\\]*)*)'|'([^']*)'|"([^"\\]*(?:\\[^][^"\\]*)*)"|\\([^])/g;
const C_ESCAPE = /\\([0-7]{1,3}|[^])/g;
const NAMED: Record<string, string> = {
  a: '\x07',
  b: '\b',
  E: '\x1b',
  e: '\x1b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
};

function fromEscape(_all: string, code: string): string {
  return /^[0-7]/.test(code) ? String.fromCharCode(parseInt(code, 8)) : (NAMED[code] ?? code);
}

export function unquote(word: string): string {
  return word.replace(QUOTED, (_all, ansi?: string, single?: string, double?: string, escaped?: string) => {
    if (ansi !== undefined) return ansi.replace(C_ESCAPE, fromEscape);
    return single ?? escaped ?? double?.replace(/\\([$`"\\])/g, '$1') ?? '';
  });
}

/** Splits at each newline that is not quoted. */
export function splitStatements(text: string): string[] {
  const statements: string[] = [];
  let [start, closer, escapes] = [0, '', true];
  for (let at = 0; at <= text.length; at++) {
    const char = text[at] ?? '\n';
    if (char === '\\' && escapes) at++;
    else if (char === closer) [closer, escapes] = ['', true];
    else if (closer) continue;
    else if (char === '"' || char === "'") [closer, escapes] = [char, char === '"' || text[at - 1] === '$'];
    else if (char === '\n') {
      if (at > start) statements.push(text.slice(start, at));
      start = at + 1;
    }
  }
  return statements;
}
