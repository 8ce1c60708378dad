import { exactArguments, exactVariable } from '../../common/exact-system.js';
import type { Invocation } from './invocation.js';
import { commandFromWords } from '../foreground/run.js';
import { isNameInVariable, isOneShot } from './one-shot.js';
import { asShim } from './shim.js';

export async function parseArguments(given: string[]): Promise<Invocation> {
  const argv = exactArguments(given);
  const shim = asShim(exactVariable('FAKE_CMD_CALLED_AS') ?? process.argv[1] ?? 'fake-cmd', argv);
  if (shim) return isNameInVariable() ? (await import('./named-shim.js')).withName(shim) : shim;
  if (isOneShot(argv)) {
    const [dir, , ...words] = argv;
    return { target: { dir }, task: { kind: 'command', spec: { command: commandFromWords(words) } } };
  }
  const { parseWithOptions } = await import('./client-options.js');
  return parseWithOptions(argv);
}
