import { exitProcess } from '../protocol/share/exit.js';
import { parseArguments } from './shell/arguments.js';
import { runClient } from './shell/run-client.js';

export async function main(argv: string[]): Promise<void> {
  await exitProcess(await runClient(() => parseArguments(argv)));
}
