import { scan, type Token, unquote } from '../../common/shell/syntax.js';

/** Up to the `=`. A value that begins with `(` may be an array's list, which `export` expands even from within quotes. */
const NAME = /^["']?(\w+\+?=)(?!["'$\\]*\()/;

function exported(words: Token[]): Token[] {
  const name = words.findIndex(({ raw }) => raw !== 'builtin' && raw !== 'command');
  return unquote(words[name]?.raw ?? '') === 'export' ? words.slice(name + 1) : [];
}

/**
 * A command line without the values that it gives to `export`, which are often secrets. A value that may run a command
 * stays, since the log must not hide one.
 */
export function auditedCommand(line: string): string {
  if (!line.includes('export')) return line;
  const words = scan(line).commands.flatMap(exported);
  let [shown, from] = ['', 0];
  for (const { raw, start, end, runsCommand } of words.sort((a, b) => a.start - b.start)) {
    const name = NAME.exec(raw)?.[1];
    if (name === undefined || runsCommand || start < from) continue;
    shown += `${line.slice(from, start)}${name}...`;
    from = end;
  }
  return shown + line.slice(from);
}
