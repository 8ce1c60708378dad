// Holds sessions open, in a process of their own so that they don't slow the one that measures.
import { connect } from '../../dist/index.js';

const [dir, count] = process.argv.slice(2);
const AT_ONCE = 10;
for (let left = Number(count); left > 0; left -= AT_ONCE) {
  await Promise.all(Array.from({ length: Math.min(left, AT_ONCE) }, () => connect(dir)));
}
console.error('connected');
