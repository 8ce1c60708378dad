import { FakeCmdError } from '../../common/errors.js';
import { suggest } from '../../common/spelling.js';

/** `in-place` overwrites files that both sides have open. `files` needs only that whole files arrive. */
export type TransportName = 'in-place' | 'files';
export type TransportChoice = 'auto' | TransportName;

export const TRANSPORT_CHOICES: TransportChoice[] = ['auto', 'in-place', 'files'];

export function parseTransport(text: string): TransportChoice {
  const choice = TRANSPORT_CHOICES.find((known) => known === text.trim().toLowerCase());
  if (choice) return choice;
  throw new FakeCmdError('usage', `there is no transport ${JSON.stringify(text)}; ${suggest(text, TRANSPORT_CHOICES)}`);
}
