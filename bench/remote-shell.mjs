// Probes for any client that, like ssh, takes a remote shell line as its last argument.
import { equal } from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';

const BLOCK = randomBytes(2 ** 20);

function start([file, ...args], line, env, stdin) {
  const child = spawn(file, [...args, line], { env, stdio: [stdin, 'pipe', 'inherit'] });
  return { child, closed: once(child, 'close') };
}

export function downloadProbe(argv, env) {
  return {
    async once(bytes) {
      const { child, closed } = start(
        argv,
        `dd if=/dev/zero bs=1M count=${bytes / 2 ** 20} status=none`,
        env,
        'ignore',
      );
      let received = 0;
      child.stdout.on('data', (data) => (received += data.length));
      await closed;
      equal(received, bytes, 'bytes were lost');
    },
  };
}

export function uploadProbe(argv, env) {
  return {
    async once(bytes) {
      const { child, closed } = start(argv, 'wc -c', env, 'pipe');
      const blocks = Array.from({ length: bytes / BLOCK.length }, () => BLOCK);
      const [counted] = await Promise.all([text(child.stdout), pipeline(blocks, child.stdin), closed]);
      equal(Number(counted), bytes, 'bytes were lost');
    },
  };
}

/** Each key goes from the client's terminal to a remote `cat`, and back. */
export async function echoProbe([file, ...args], env) {
  const { spawn: spawnInTerminal } = await import('node-pty');
  const terminal = spawnInTerminal(file, [...args, 'stty raw -echo; echo started; cat'], { env });
  const events = new EventEmitter();
  let unread = '';
  terminal.onData((data) => {
    unread += data;
    events.emit('data');
  });
  const exit = terminal.onExit(() => events.emit('error', new Error(`the client ended: ${unread}`)));
  async function read(expected) {
    while (!unread.includes(expected)) await once(events, 'data');
    unread = '';
  }
  await read('started');
  return {
    once() {
      terminal.write('x');
      return read('x');
    },
    close() {
      exit.dispose();
      return new Promise((resolve) => {
        terminal.onExit(resolve);
        terminal.kill();
      });
    },
  };
}
