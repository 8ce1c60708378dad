import { vi } from 'vitest';
import { afterwards } from './lifetime.js';

/** A session of the built library, as the share's client user. */
export async function connectTo(share, options) {
  const { connect } = await import('../../dist/index.js');
  vi.stubEnv('XDG_STATE_HOME', `${share.clientHome}/.local/state`);
  const shell = await connect(share.dir, options).finally(() => vi.unstubAllEnvs());
  afterwards(() => shell.close());
  return shell;
}
