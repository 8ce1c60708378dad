import { commandFromWords, type Invocation } from './invocation.js';
import { asShim } from './shim.js';

export async function parseArguments(argv: string[]): Promise<Invocation> {
  const shim = asShim(process.env['FAKE_CMD_CALLED_AS'] ?? process.argv[1] ?? 'fake-cmd', argv, process.env);
  if (shim) return shim;
  const [dir, next, ...words] = argv;
  // The commonest form has no options, so it need not wait for the option parser and the table to load.
  if (dir && !dir.startsWith('-') && next === '--') {
    return { target: { dir }, task: { kind: 'command', spec: { command: commandFromWords(words) } } };
  }
  const { parseWithOptions } = await import('./client-options.js');
  return parseWithOptions(argv);
}
