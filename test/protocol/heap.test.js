import { expect, test } from 'vitest';
import { free, tuneHeapForStreams } from '../../src/protocol/heap.js';

test("only a command frees a buffer, and never memory that another buffer's bytes are in", () => {
  const whole = Buffer.alloc(2 ** 17, 1);
  free(whole);
  expect(whole.length).toBe(2 ** 17);

  tuneHeapForStreams();
  for (const part of [whole.subarray(1), whole.subarray(0, -1)]) free(part);
  expect(whole.length).toBe(2 ** 17);
  free(whole);
  expect(whole.length).toBe(0);
});
