import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterwards } from './lifetime.js';

/** Has a server listen until the test ends, by default on a free port of 127.0.0.1, and gives the port. */
export async function listening(server, ...where) {
  await once(server.listen(...(where.length > 0 ? where : [0, '127.0.0.1'])), 'listening');
  afterwards(() => void server.close());
  return server.address().port;
}

export async function freePort() {
  const server = createServer();
  const port = await listening(server);
  await once(server.close(), 'close');
  return port;
}
