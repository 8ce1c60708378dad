import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { dial, hangUp } from '../../src/client/connection/dial.js';
import { Requests } from '../../src/client/connection/requests.js';
import { loadIdentity } from '../../src/protocol/session/identity.js';
import { secureContextOf } from '../../src/protocol/session/secure.js';
import { newId } from '../../src/protocol/share/layout.js';
import { VERSION } from '../../src/protocol/version.js';
import { afterwards } from './lifetime.js';

/** One wire to the share's server, which sends only what the test says and never reconnects. */
export async function rawSession(share, session) {
  const requests = new Requests();
  const context = secureContextOf(await loadIdentity(join(share.clientHome, 'raw-identity.json')));
  const listener = {
    message: (message) => ['result', 'failure'].includes(message.type) && requests.settle(message),
    close: (error) => requests.failAll(error),
    expecting: () => requests.size > 0,
    trouble() {},
  };
  const ask = (wire, method, params) => requests.ask(method, params, (request) => wire.send(request));
  const hello = { version: VERSION, session, user: 'user', host: 'host' };
  const dialled = await dial({ dir: share.dir, context }, listener, (wire) => ask(wire, 'hello', hello));
  afterwards(() => hangUp(dialled));
  const request = (method, params) => ask(dialled.wire, method, params);
  return {
    request,
    send: (message, bytes) => dialled.wire.send(message, bytes),
    run: (line, lifetime, spec) =>
      request('run', {
        job: newId(),
        key: randomBytes(32).toString('hex'),
        spec: { command: { kind: 'line', line }, ...spec },
        lifetime,
        window: 65_536,
      }),
  };
}
