import { spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scan, unquote } from '../../src/common/shell/syntax.js';
import { complete } from '../../src/client/prompt/completion.js';
import { edit, EMPTY_EDITOR } from '../../src/client/terminal/editor/editor.js';
import { decodeKey } from '../../src/client/terminal/keys.js';
import { ScreenModes } from '../../src/client/terminal/screen-modes.js';
import { layOut } from '../../src/client/terminal/views/layout.js';
import { shellWord } from '../../src/protocol/messages/spec.js';
import { decodeTextFile, readTextLines } from '../../src/common/text-file.js';

const check = (...property) => fc.assert(fc.asyncProperty(...property), { seed: 20_261, numRuns: 300 });
const textOf = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 20 }).map((parts) => parts.join(''));
const awkward = textOf(...'ab \'"\\$`(){};|&<>#*=\n\t界', '😀');
const size = fc.integer({ min: 1, max: 9 });

function cut(bytes, length) {
  return Array.from({ length: Math.ceil(bytes.length / length) }, (_unused, index) =>
    bytes.subarray(index * length, (index + 1) * length),
  );
}

test.each([
  'echo if for "a\'b" # it\'s',
  'echo "open',
  "echo $'a\\'b'",
  'echo "$\'"',
  'echo $((1 << 2)); ((x <<= 1))',
  'ls |',
  'true && # why',
  'sleep 1 &',
  'ls 2>&1 &>x <(ls)',
  'if true; then echo fi',
  'if true; then :; fi',
  'for ((i = 0; i < 2; i++)); do',
  'while read x; do { echo $x; }; done <f',
  'case x in a) :;; (b) :;;',
  'echo $(case x in a) :;; esac)',
  'f() {',
  'function f { :; }',
  'echo ${#x} ${x:-"}"} $# a#b {a,b}',
  'a=(1 2',
  'cat <<<x',
  'cat <<-A\n\tx\n\tA',
  'cat <<A <<B\nA',
  'echo "$(cat <<"E"\nit\'s )\nE\n)"',
  'echo `date',
])('%j wants another line exactly if bash does', (text) => {
  const { stderr } = spawnSync('bash', ['-n', '-c', text], { encoding: 'utf8' });
  expect(scan(text).unfinished).toBe(/end.of.file|EOF/.test(stderr));
});

test('quoted words are found again as they were', () =>
  check(fc.array(awkward), async (words) => {
    const { tokens, unfinished } = scan(words.map(shellWord).join(' '));
    expect([unfinished, ...tokens.map(({ raw }) => unquote(raw))]).toEqual([false, ...words]);
  }));

test('any text is scanned to its end, however deep', async () => {
  await check(awkward, async (text) => {
    for (const { raw, start, end } of scan(text).tokens)
      expect([raw, end > start]).toEqual([text.slice(start, end), true]);
  });
  expect(scan('"$('.repeat(100_000)).tokens).toHaveLength(1);
});

test('a completed path is one word that names the file', () =>
  check(awkward, fc.constantFrom('', "'", '"'), async (rest, quote) => {
    const line = `cat ${quote}f`;
    const { text } = await complete(line, async () => [`f${rest}`]);
    const { tokens, unfinished } = scan(line + text);
    expect([unfinished, ...tokens.map(({ raw }) => unquote(raw))]).toEqual([false, 'cat', `f${rest}`]);
  }));

test('keys mean the same however their bytes are split', () => {
  const typed = textOf(
    'a',
    '界',
    '😀',
    '\x1b[D',
    '\x1bOC',
    '\x7f',
    '\x1bb',
    '\x1b[3~',
    '\x1b[200~x\ry\x1b[201~',
    '\x1b]11;rgb:0/0/0\x1b\\',
  );
  const result = (pieces) => {
    let [editor, pending] = [EMPTY_EDITOR, Buffer.alloc(0)];
    for (const piece of pieces) {
      pending = Buffer.concat([pending, piece]);
      for (let decoded; (decoded = decodeKey(pending, false)); pending = pending.subarray(decoded.length)) {
        editor = edit(editor, decoded.key, []);
      }
    }
    return editor;
  };
  return check(typed, size, async (keys, length) => {
    const whole = result([Buffer.from(keys)]);
    expect(result(cut(Buffer.from(keys), length))).toEqual(whole);
    expect(whole.text).toMatch(/^[a界😀xy\n]*$/u);
  });
});

test('no row of the prompt is wider than the screen, and the cursor is on it', () =>
  check(awkward, awkward, size, async (before, after, extra) => {
    const columns = extra + 1;
    const { rows, cursor } = layOut({ prompt: '$ ', text: before + after, cursor: before.length }, 0, columns);
    expect(Math.max(cursor.column + 1, ...rows.map(({ width }) => width))).toBeLessThanOrEqual(columns);
    expect(rows.map(({ text }) => text).join('')).toBe((before + after).replaceAll('\n', '').replaceAll('\t', '    '));
  }));

test('only the modes left changed are undone, however the output is split', () =>
  check(size, async (length) => {
    const modes = new ScreenModes();
    for (const piece of cut(Buffer.from('\x1b[?1049h\x1b[?1000;1006hx\x1b[?25l\x1b[?1000l\x1b='), length))
      modes.follow(piece);
    expect([modes.takeUndo(), modes.takeUndo()]).toEqual(['\x1b[?1049l\x1b[?1006l\x1b[?25h\x1b>', '']);
  }));

test('a text file reads the same in any encoding, with any line ends, in any pieces', () => {
  const encoders = [
    Buffer.from,
    (text) => Buffer.from(text, 'utf16le'),
    (text) => Buffer.from(text, 'utf16le').swap16(),
  ];
  const form = fc.tuple(fc.constantFrom(...encoders), fc.constantFrom('', '\ufeff'), fc.constantFrom('\n', '\r\n'));
  const line = textOf('a', ' ', '\u0a00', '\u0100', '\u010a', '😀').map((text) => `x${text}`);
  return check(fc.array(line, { minLength: 1 }), form, size, async (lines, [encode, mark, end], length) => {
    const bytes = encode(mark + lines.join(end) + end);
    expect(decodeTextFile(bytes, 'f')).toBe(`${lines.join('\n')}\n`);
    const read = [];
    for await (const text of readTextLines(cut(bytes, length), 'f', 1000)) read.push(text);
    expect(read).toEqual(lines);
  });
});
