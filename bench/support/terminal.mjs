// The one terminal that every contender gets.
import { EventEmitter, once } from 'node:events';
import { writeSync } from 'node:fs';
import xterm from '@xterm/headless';
import pty from 'node-pty';

const SIZE = { cols: 80, rows: 24 };
/** A terminal that took everything at once would hide what a program has buffered. */
const MOST_UNDRAWN = 16_384;
const PATIENCE_MS = 60_000;

export function openTerminal(defer, [file, ...args], options, patienceMs = PATIENCE_MS) {
  const child = pty.spawn(file, args, { ...SIZE, ...options });
  const screen = new xterm.Terminal({ ...SIZE, scrollback: 0, allowProposedApi: true });
  const events = new EventEmitter();
  let undrawn = 0;
  let ended = false;
  child.onData((data) => {
    const arrivedAt = performance.now();
    events.emit('data', data);
    if ((undrawn += data.length) > MOST_UNDRAWN) child.pause();
    screen.write(data, () => {
      if ((undrawn -= data.length) <= MOST_UNDRAWN) child.resume();
      events.emit('drawn', arrivedAt);
    });
  });
  // As a person's terminal does, it answers queries.
  screen.onData((answer) => ended || child.write(answer));
  const exited = new Promise((resolve) => child.onExit(resolve)).then(() => {
    ended = true;
    events.emit('drawn');
    events.emit('data', '');
  });
  defer(() => (ended || child.kill(), exited));

  function lastLine() {
    for (let row = SIZE.rows - 1; row >= 0; row--) {
      const line = screen.buffer.active.getLine(row).translateToString().trim();
      if (line) return line;
    }
    return '';
  }

  async function until(event, holds, wanted) {
    const signal = AbortSignal.timeout(patienceMs);
    let data = '';
    for (; !holds(data); [data = ''] = await once(events, event, { signal }).catch(() => [])) {
      if (ended || signal.aborted) throw new Error(`${file} showed "${lastLine()}" and never "${wanted}"`);
    }
    return data;
  }

  return {
    pid: child.pid,
    /** node-pty's own write waits for a thread, which would count as part of an echo. */
    type: (keys) => void writeSync(child.fd, keys),
    /** Until the last line on the screen ends so. Gives the time at which that arrived, since drawing waits for a timer. */
    shows: (text) => until('drawn', () => lastLine().endsWith(text), text),
    /** Until the key arrives, without the time to draw it. */
    receives: (key) => until('data', (data) => data.includes(key), key),
  };
}
