import { ignore } from '../protocol/deadline.js';
import { tuneHeapForStreams } from '../protocol/heap.js';
import { exitProcess } from '../protocol/share/exit.js';
import { parseArguments } from './shell/arguments.js';
import { runClient } from './shell/run-client.js';

export async function main(argv: string[]): Promise<void> {
  tuneHeapForStreams();
  // A write that is still under way when the client ends may fail after its writer has stopped listening.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', ignore);
  await exitProcess(await runClient(() => parseArguments(argv)));
}
