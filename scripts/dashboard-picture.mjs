// Makes docs/dashboard.svg from the real dashboard, in a real terminal, over a server with a few jobs. Build first.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import xterm from '@xterm/headless';
import pty from 'node-pty';

const [COLUMNS, ROWS, CELL_WIDTH, CELL_HEIGHT, MARGIN] = [80, 20, 8.4, 18, 12];
const [INK, PAPER] = ['#d8dee9', '#1c2128'];
const PALETTE = [PAPER, '#f47067', '#6bc46d', '#daaa3f', '#6cb6ff', '#dcbdfb', '#56d4dd', INK];
const SCRIPTS = {
  'count.py':
    'import itertools\ntable = bytearray(300 << 20)\ntable[::4096] = b"x" * (len(table) // 4096)\nfor step in itertools.count(1):\n    print(f"step {step}: sum {sum(range(step * 100000, step * 100000 + 3000000))}", flush=True)\n',
};
const JOBS = [
  ['check', [], 'test -e results.csv'],
  ['count', ['--memory', '512m', '--cpus', '0.5'], 'python3 count.py'],
  ['watch', ['--memory', '64m'], 'tail -f /dev/null'],
  ['report', [], 'wc -l count.py'],
];

function rowToSvg(line, row) {
  const runs = [];
  for (let column = 0; column < COLUMNS; column++) {
    const cell = line.getCell(column);
    const style = {
      colour: cell.isFgPalette() ? PALETTE[cell.getFgColor() % 8] : INK,
      bold: cell.isBold(),
      dim: cell.isDim(),
      inverse: cell.isInverse(),
    };
    if (JSON.stringify(runs.at(-1)?.style) !== JSON.stringify(style)) runs.push({ style, column, text: '' });
    runs.at(-1).text += cell.getChars() || ' ';
  }
  return runs
    .filter(({ text }) => text.trim())
    .map(({ style, column, text }) => {
      const [x, y, width] = [MARGIN + column * CELL_WIDTH, MARGIN + row * CELL_HEIGHT, text.length * CELL_WIDTH].map(
        (length) => Number(length.toFixed(1)),
      );
      const box = style.inverse
        ? `<rect x="${x}" y="${y}" width="${width}" height="${CELL_HEIGHT}" fill="${style.colour}"/>`
        : '';
      const looks = `fill="${style.inverse ? PAPER : style.colour}"${style.bold ? ' font-weight="bold"' : ''}${style.dim ? ' opacity=".6"' : ''}`;
      const escaped = text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll(' ', '\u00a0');
      return `${box}<text x="${x}" y="${y + 14}" textLength="${width}" ${looks}>${escaped}</text>`;
    });
}

function toSvg({ buffer }) {
  const [width, height] = [COLUMNS * CELL_WIDTH + 2 * MARGIN, ROWS * CELL_HEIGHT + 2 * MARGIN];
  const rows = Array.from({ length: ROWS }, (_, row) => rowToSvg(buffer.active.getLine(row), row)).flat();
  return `<svg xmlns="http://www.w3.org/2000/svg" xml:space="preserve" width="${width}" height="${height}" font-family="DejaVu Sans Mono, Menlo, Consolas, monospace" font-size="14">
<rect width="100%" height="100%" rx="6" fill="${PAPER}"/>
${rows.join('\n')}
</svg>
`;
}

const base = mkdtempSync(join(tmpdir(), 'fake-cmd-picture-'));
const dir = join(base, 'shared');
const options = { cwd: base, env: { PATH: process.env.PATH, HOME: base, TERM: 'xterm-256color', FORCE_COLOR: '1' } };
const command = (side) => resolve(`bin/fake-cmd-${side}`);
const run = (side, ...args) => execFileSync(command(side), [dir, ...args], options);
mkdirSync(dir);
for (const [name, text] of Object.entries(SCRIPTS)) writeFileSync(join(base, name), text);
run('server', '--daemon', '--max_cmds', '2');
try {
  for (const [name, limits, line] of JOBS) run('client', 'job', 'start', '--name', name, ...limits, '--', line);
  const screen = new xterm.Terminal({ cols: COLUMNS, rows: ROWS, allowProposedApi: true });
  const client = pty.spawn(command('client'), [dir, 'dashboard'], { ...options, cols: COLUMNS, rows: ROWS });
  client.onData((data) => screen.write(data));
  for (let looks = 0; !/\d%[^]*step.12:/.test(toSvg(screen).replaceAll('100%', '')); looks++) {
    if (looks === 600) throw new Error('the dashboard did not show the running job within a minute');
    await sleep(100);
  }
  writeFileSync('docs/dashboard.svg', toSvg(screen));
  client.kill();
} finally {
  run('server', 'stop');
  rmSync(base, { recursive: true, force: true });
}
