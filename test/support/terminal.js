// Runs the client in a real terminal, and shows what a person would see there.
import { execFileSync } from 'node:child_process';
import { closeSync, constants, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import xterm from '@xterm/headless';
import pty from 'node-pty';
import { expect, onTestFinished } from 'vitest';
import { CLIENT, serve } from './commands.js';

export const PROMPT = '[fake_cmd share]$';
export const KEY = {
  up: '\x1b[A',
  down: '\x1b[B',
  right: '\x1b[C',
  left: '\x1b[D',
  backspace: '\x7f',
  escape: '\x1b',
  ctrl: (letter) => String.fromCharCode(letter.charCodeAt(0) & 0x1f),
  paste: (text) => `\x1b[200~${text.replaceAll('\n', '\r')}\x1b[201~`,
};

/** The folder, the environment and the profile stand before the prompt. */
const withoutLabel = (line) => (line?.endsWith(` ${PROMPT}`) ? PROMPT : line);

/** Without `answers` it is a bare pty, as a program such as expect has. */
export function openTerminal(file, args, { columns = 80, rows = 24, answers = true, ...options } = {}) {
  const screen = new xterm.Terminal({ cols: columns, rows, allowProposedApi: true });
  const child = pty.spawn(file, args, { name: 'xterm-256color', cols: columns, rows, ...options });
  let raw = '';
  let running = true;
  child.onData((data) => {
    raw += data;
    screen.write(data);
  });
  // Programs such as vim ask the terminal questions.
  screen.onData((answer) => running && answers && child.write(answer));
  const exited = new Promise((resolve) => {
    child.onExit(({ exitCode, signal }) => {
      running = false;
      screen.write('', () => resolve(signal ? 128 + signal : exitCode));
    });
  });
  onTestFinished(async () => {
    if (running) child.kill('SIGHUP');
    const stubborn = setTimeout(() => child.kill('SIGKILL'), 10_000);
    await exited;
    clearTimeout(stubborn);
  });

  /** The scrollback and the screen, with the rows of a wrapped line joined. */
  function text() {
    const buffer = screen.buffer.active;
    let all = '';
    for (let y = 0; y < buffer.length; y++) {
      const row = buffer.getLine(y);
      all = row.isWrapped ? all : `${all.replace(/ +$/, '')}${y > 0 ? '\n' : ''}`;
      all += row.translateToString(true);
    }
    return all.trimEnd();
  }
  const lines = () => text().split('\n');
  const waitFor = (wanted) => expect.poll(text).toMatch(wanted);
  const waitForLastLine = (line) => expect.poll(() => lines().at(-1)).toBe(line);
  const waitForPrompt = () => expect.poll(() => withoutLabel(lines().at(-1))).toBe(PROMPT);

  return {
    screen,
    pid: child.pid,
    exited,
    text,
    lines,
    waitFor,
    waitForLastLine,
    waitForPrompt,
    raw: () => raw,
    type: (keys) => child.write(keys),
    resize(newColumns, newRows) {
      screen.resize(newColumns, newRows);
      child.resize(newColumns, newRows);
    },
    /** Enters a line at an empty prompt, and gives the lines between it and the next prompt. */
    async run(line) {
      await waitForPrompt();
      const before = lines().length;
      child.write(`${line}\r`);
      await expect.poll(() => withoutLabel(lines().slice(before).at(-1))).toBe(PROMPT);
      return lines().slice(before, -1);
    },
    /** The terminal driver's settings, as stty prints them. */
    settings() {
      const device = openSync(child.ptsName, constants.O_RDONLY | constants.O_NOCTTY);
      try {
        return execFileSync('stty', ['-a'], { stdio: [device, 'pipe', 'inherit'], encoding: 'utf8' });
      } finally {
        closeSync(device);
      }
    },
  };
}

export function clientTerminal(share, args = [], { env, ...options } = {}) {
  return openTerminal(CLIENT, [share.dir, ...args], {
    cwd: share.clientHome,
    env: { ...share.clientEnv, ...env },
    ...options,
  });
}

/** A server, and a client at its prompt. */
export async function atPrompt({ serverArgs, ...options } = {}) {
  const share = await serve(serverArgs);
  const terminal = clientTerminal(share, [], options);
  await terminal.waitForPrompt();
  return { share, terminal };
}

/** What a command wrote to a file in the server's folder, or undefined. */
export function workFile(share, name) {
  const file = join(share.work, name);
  return existsSync(file) ? readFileSync(file, 'utf8') : undefined;
}

const ATTRIBUTES = ['getFgColor', 'getBgColor', 'isBold', 'isDim', 'isItalic', 'isUnderline', 'isInverse'];

/** All that a person could see of a headless terminal: each row, also of the scrollback, its attributes, and the cursor. */
export function everyCell(screen) {
  const buffer = screen.buffer.active;
  const rows = Array.from({ length: buffer.length }, (_row, y) => {
    const line = buffer.getLine(y);
    const cells = Array.from({ length: screen.cols }, (_cell, x) => line.getCell(x));
    return {
      text: cells.map((cell) => cell.getChars() || ' ').join('|'),
      attributes: cells
        .map((cell) => (cell.isAttributeDefault() ? '' : ATTRIBUTES.map((name) => cell[name]())))
        .join('|'),
      wrapped: line.isWrapped,
    };
  });
  return { rows, cursor: [buffer.cursorX, buffer.cursorY] };
}
