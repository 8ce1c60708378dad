import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { AnswerReader, inChunks } from '../../src/client/commands/transfer/framing.js';
import { transferArgv } from '../../src/protocol/messages/transfer-script.js';
import { temporaryFolder } from '../support/commands.js';

const FENCE = '0123456789abcdef'.repeat(2);

function answersOf(pieces) {
  const [reader, answers] = [new AnswerReader(FENCE), []];
  let output = '';
  for (const piece of pieces.flatMap((data) => [...reader.take(data)])) {
    if (Buffer.isBuffer(piece)) output += piece.toString('latin1');
    else {
      answers.push({ output, ...piece });
      output = '';
    }
  }
  return answers;
}

test('answers are read whole, however they are cut and however much they resemble the fence', () => {
  const part = fc.oneof(
    fc.string(),
    fc.constant('\0\xff'),
    fc.nat(31).map((length) => `${FENCE.slice(0, length)}!`),
  );
  const answer = fc.record({
    output: fc.array(part).map((parts) => parts.join('')),
    status: fc.nat(255),
    stderr: fc.string().map((text) => text.trim()),
  });
  fc.assert(
    fc.property(fc.array(answer), fc.integer({ min: 1, max: 80 }), (answers, size) => {
      const text = answers.map(({ output, status, stderr }) => `${output}${FENCE}${status} ${stderr}\0`).join('');
      const pieces = text.match(new RegExp(`[^]{1,${size}}`, 'g')) ?? [];
      expect(answersOf(pieces.map((piece) => Buffer.from(piece, 'latin1')))).toEqual(answers);
    }),
    { seed: 1 },
  );
});

test.for([`${FENCE}what\0`, FENCE + '0'.repeat(30_000)])('a bad answer is an error', (text) => {
  expect(() => answersOf([Buffer.from(text)])).toThrow("can't be read");
});

async function exchange(folder, requests) {
  const input = [];
  for (const [line, text] of requests)
    for await (const piece of inChunks(line, [Buffer.from(text)], () => false)) input.push(piece);
  const [program, ...args] = transferArgv('put', FENCE.slice(0, 16), 0, [folder]);
  const { status, stdout } = spawnSync(program, args, { input: Buffer.concat(input), cwd: folder });
  return { status, answers: answersOf([stdout]).map((answer) => answer.status) };
}

test("a transfer's input can't run a command, which would be missing from the audit log", async () => {
  const folder = temporaryFolder();
  const ran = join(folder, 'ran');
  const asFindOptions = ['tree_list plain more', [`.${folder}`, '-exec', 'touch', ran, ';', ''].join('\0')];
  const asWords = [`tree_stat plain more $(touch ${ran}); touch ${ran}`, ''];
  const asStep = [`touch plain more ${ran}`, ''];
  expect(await exchange(folder, [asFindOptions, asWords, asStep])).toEqual({ status: 2, answers: [0, 123, 0] });
  expect(existsSync(ran)).toBe(false);
});
