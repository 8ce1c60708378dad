import { expect, test } from 'vitest';
import { Snapshot } from '../../src/client/connection/snapshot.ts';

const report = '0'.repeat(32);

function afterALine() {
  const snapshot = new Snapshot();
  snapshot.replace({ lines: { statements: { a: 'a=1' }, env: {} } });
  snapshot.expectChanges(report);
  return snapshot;
}

test("a new shell is told that the last line's changes never came", () => {
  const snapshot = afterALine();
  snapshot.reconnected();
  expect(snapshot.state.lines.statements).toEqual({ a: 'a=1', 'lost changes': 'what the last line changed' });
});

test('it is told nothing if they came', () => {
  const snapshot = afterALine();
  snapshot.receive({ report, changes: { statements: { b: 'b=2' }, env: {} } });
  snapshot.reconnected();
  expect(snapshot.state.lines.statements).toEqual({ a: 'a=1', b: 'b=2' });
});
