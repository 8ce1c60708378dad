// Takes each measure of each contender, interleaved so that all meet the same load, and prints a table.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { cpus, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { fakeCmd } from './contenders/fake-cmd.mjs';
import { MEASURES } from './measures.mjs';
import { summarize } from './statistics.mjs';

/** Each has a `name` and `start(place)`, which gives `stop()` and a probe for each measure that it takes part in. */
const CONTENDERS = [fakeCmd];

const program = new Command('npm run bench --')
  .argument('[measures...]', `any of ${Object.keys(MEASURES).join(', ')}`, Object.keys(MEASURES))
  .option('--dir <folder>', 'the folder to work under', tmpdir())
  .option('--quick', 'take a few small samples, to see that it runs')
  .parse();
const { dir, quick = false } = program.opts();
const [chosen] = program.processedArgs;
for (const key of chosen) if (!Object.hasOwn(MEASURES, key)) program.error(`there is no measure ${key}; see --help`);

// A signal ends the run through its clean-up.
let interrupted = false;
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => (interrupted = true));

async function take(key, running) {
  const { title, unit, warmUps, samples, sample, higherIsBetter } = MEASURES[key];
  const runs = [];
  try {
    for (const { name, probes } of running) {
      if (probes[key]) runs.push({ name, probe: await probes[key](), values: [] });
    }
    for (let round = quick ? 0 : -warmUps; round < (quick ? 3 : samples); round++) {
      for (const { probe, values } of runs) {
        if (interrupted) throw new Error('interrupted');
        const value = await sample(probe, { quick });
        if (round >= 0) values.push(value);
      }
    }
  } finally {
    for (const { probe } of runs) await probe.close?.();
  }
  for (const { name, values } of runs) {
    const { median, p99 } = summarize(values, higherIsBetter);
    const figure = (value) => `${value.toFixed(value < 100 ? 1 : 0)} ${unit}`;
    printRow(title, name, figure(median), figure(p99), values.length);
  }
}

function printRow(title, name, ...figures) {
  console.log(title.padEnd(28) + name.padEnd(12) + figures.map((text) => String(text).padStart(12)).join(''));
}

// It would add the loading of those certificates to every start of Node.
delete process.env.NODE_EXTRA_CA_CERTS;

const scratch = mkdtempSync(join(tmpdir(), 'fake-cmd-bench-'));
const share = mkdtempSync(join(dir, 'fake-cmd-bench-'));
const running = [];
try {
  console.log(`${cpus().length} x ${cpus()[0]?.model}, Node ${process.version}, load ${loadavg()[0].toFixed(2)}\n`);
  for (const { name, start } of CONTENDERS) {
    const [home, folder] = [join(scratch, name), join(share, name)];
    for (const path of [home, folder]) mkdirSync(path);
    running.push({ name, ...(await start({ home, serverDir: folder, clientDir: folder })) });
  }
  printRow('measure', 'of', 'median', 'p99', 'samples');
  for (const key of chosen) await take(key, running);
} finally {
  for (const { stop } of running) await stop();
  for (const path of [scratch, share]) rmSync(path, { recursive: true, force: true });
}
