// What `--network` and a `network` key may say: none, host, or the name of a network that the server's config declares.
import * as v from 'valibot';
import { FakeCmdError } from '../../common/errors.js';

export const MOST_NETWORKS = 64;
const NAME = /^[a-z][a-z0-9_-]{0,31}$/;
export const NETWORK_NAME_RULE = 'up to 32 lower-case letters, digits, _ and -, beginning with a letter';
/** Joblet's words, which in a workflow file mean `host`. */
export const HOST_ALIASES = ['bridge', 'isolated'];
export const RESERVED_NETWORK_NAMES = ['none', 'host', ...HOST_ALIASES];

/** Whether a server could declare a network of this name. */
export function isNamedNetwork(network: string | undefined): boolean {
  return network !== undefined && NAME.test(network) && !RESERVED_NETWORK_NAMES.includes(network);
}

const isNetwork = (text: string): boolean => text === 'none' || text === 'host' || isNamedNetwork(text);
const EXPECTED = "expected none or host, or the name of one of the server's networks";

export const NetworkSchema = v.pipe(v.string(), v.check(isNetwork, EXPECTED));
export const NetworkNameSchema = v.pipe(
  v.string(),
  v.check((text) => isNamedNetwork(text), "expected a network's name"),
);

export function parseNetwork(text: string): string {
  if (isNetwork(text)) return text;
  throw new FakeCmdError('usage', `${EXPECTED}, got ${JSON.stringify(text.slice(0, 100))}`);
}

const DECLARE = 'An admin can declare one in a config file: server_restart --config FILE';

export function requireDeclared(network: string, declared: string[]): void {
  if (!isNamedNetwork(network) || declared.includes(network)) return;
  const unknown = `"${network}" is not known; expected none or host`;
  // With only those two to choose from, it is a mistake in the line, and has that status in every release.
  if (declared.length === 0)
    throw new FakeCmdError('usage', `${unknown}, since the server declares no networks\n${DECLARE}`);
  throw new FakeCmdError('refused', `${unknown}, or one of the server's networks: ${declared.join(', ')}\n${DECLARE}`);
}
