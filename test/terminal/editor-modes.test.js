// The modes that editors set are undone after a command, and set again by job attach.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ModeTracker } from '../../src/common/terminal/mode-tracker.js';
import { serve } from '../support/commands.js';
import { output, startJob } from '../support/jobs.js';
import { clientTerminal } from '../support/terminal.js';

/** What a program sends, and what undoes it. */
const MODES = [
  ['[=5u', '[=0u'],
  ['[>1u', '[<u'],
  ['[>4;2m', '[>4;0m'],
  ['[5 q', '[0 q'],
  [']12;#ff0000\x07', ']112\x07'],
  ['[22;0t', '[23;0t'],
  ['[?25l', '[?25h'],
  ['[2;10r', '[r'],
  ...[1, 12, 1002, 1004, 1006, 1016, 2004, 2027, 2031, 2048, 9001].map((mode) => [`[?${mode}h`, `[?${mode}l`]),
].map((pair) => pair.map((sequence) => `\x1b${sequence}`));
const SET_ALL = MODES.map(([set]) => set).join('');
const missingFrom = (text, side) => MODES.map((pair) => pair[side]).filter((codes) => !text.includes(codes));

function following(text) {
  const tracker = new ModeTracker();
  tracker.follow(Buffer.from(text.replaceAll('^', '\x1b')));
  return tracker;
}

test('each is undone after a program that was killed', async () => {
  const share = await serve();
  const terminal = clientTerminal(share, ['-t', '--', `printf %s '${SET_ALL}end'; kill -9 $$`]);
  expect(await terminal.exited).toBe(137);
  expect(missingFrom(terminal.raw().split('end')[1], 1)).toEqual([]);
});

test('each is set again by job attach, and undone at the detach', async () => {
  const share = await serve();
  const job = await startJob(share, `printf %s '${SET_ALL}drawn'; cat`, '--pty');
  await expect.poll(() => output(share, 'job', 'logs', job)).toContain('drawn');
  const terminal = clientTerminal(share, ['job', 'attach', job]);
  await terminal.waitFor('drawn');
  await expect.poll(() => missingFrom(terminal.raw(), 0)).toEqual([]);
  terminal.type('\r~d');
  expect(await terminal.exited).toBe(148);
  expect(missingFrom(terminal.raw().split('drawn')[1], 1)).toEqual([]);
});

test.each([
  ['^[>1u^[>3u', '^[<u^[<u', '^[>1u^[>3u|'],
  ['^[>1u^[>3u^[<u', '^[<u', '^[>1u|'],
  ['^[>1u^[=4;2u^[=1;3u', '^[<u', '^[>4u|'],
  ['^[=5u^[<9u', '', '|'],
  ['^[>1u^[?1049h^[>3u', '^[<u^[?1049l^[<u', '^[>1u|^[>3u'],
  ['^[?1049h^[>3u^[<u^[?1049l^[u^[?u', '', '|'],
  ['^[>4;2m^[>4m^]12;red^\\^]112^\\^]12;?^\\^[22;2t^[23;2t', '', '|'],
  ['^[>1u^[?2031h^c', '', '|'],
])('%j is undone by %j, and repeated around a screen as %j', (text, undo, redo) => {
  const tracker = following(text);
  expect([tracker.redo('|'), tracker.takeUndo()].map((codes) => codes.replaceAll('\x1b', '^'))).toEqual([redo, undo]);
});

test('output leaves the same modes however it is split, and its undo leaves none', () => {
  const sequences = fc.array(fc.constantFrom(...MODES.flat(), '\x1b[?1049h', '\x1b[?1049l', '\x1b]12;red\x1b\\', 'a'));
  const property = fc.property(sequences, fc.integer({ min: 1, max: 9 }), (parts, length) => {
    const [text, split] = [parts.join(''), new ModeTracker()];
    for (let at = 0; at < text.length; at += length) split.follow(Buffer.from(text.slice(at, at + length)));
    expect(split.redo('')).toBe(following(text).redo(''));
    const undo = split.takeUndo();
    expect(undo).toBe(following(text).takeUndo());
    expect(following(text + undo).takeUndo()).toBe('');
  });
  fc.assert(property, { seed: 20_264, numRuns: 300 });
});
