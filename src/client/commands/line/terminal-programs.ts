import { basename } from 'node:path';
import { scan } from '../../../common/shell/syntax.js';

/** For a prompt whose lines get pipes: programs that only work in a terminal, each with the arguments that make it work without one. */
const WITHOUT_TERMINAL = new Map<string, RegExp | undefined>([
  ['top', /(^| )(-\w*b|--batch)/],
  ...['vi', 'vim', 'nvim'].map((name) => [name, /(^| )(-[eE]|--headless|--version)/] as const),
  ['tmux', /^(?!$|a\b|attach|new(-session)?\b(?!.* -\w*d))/],
  ...['htop', 'btop', 'nvtop', 'nvitop', 'nano', 'watch', 'ncdu'].map((name) => [name, undefined] as const),
]);

/** Whether a line is one such program alone, with no pipe or redirection. */
export function needsTerminal(line: string): boolean {
  const tokens = scan(line.trim()).tokens;
  const [program = '', ...args] = tokens.map(({ raw }) => raw);
  const name = basename(program);
  if (!WITHOUT_TERMINAL.has(name) || tokens.some(({ kind }) => kind !== 'word')) return false;
  return !WITHOUT_TERMINAL.get(name)?.test(args.join(' '));
}
