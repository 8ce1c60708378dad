// Preloaded into a process, this adds the milliseconds in the file SKIPPED_TIME to its clock, as if it had waited so long.
import { readFileSync } from 'node:fs';

const now = performance.now.bind(performance);
let skippedMs = 0;
performance.now = () => now() + skippedMs;
setInterval(() => (skippedMs = Number(readFileSync(process.env.SKIPPED_TIME, 'utf8')) || skippedMs), 20).unref();
