import { commandFromWords, type Invocation } from './invocation.js';
import { isOneShot } from './one-shot.js';
import { asShim } from './shim.js';

export async function parseArguments(argv: string[]): Promise<Invocation> {
  const shim = asShim(process.env['FAKE_CMD_CALLED_AS'] ?? process.argv[1] ?? 'fake-cmd', argv, process.env);
  if (shim) return shim;
  if (isOneShot(argv)) {
    const [dir, , ...words] = argv;
    return { target: { dir }, task: { kind: 'command', spec: { command: commandFromWords(words) } } };
  }
  const { parseWithOptions } = await import('./client-options.js');
  return parseWithOptions(argv);
}
