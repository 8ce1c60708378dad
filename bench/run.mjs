// Takes the chosen measures of fake-cmd, OpenSSH and the bare share, and prints them beside their targets.
import { cpus, loadavg, tmpdir } from 'node:os';
import { Argument, Command, Option } from 'commander';
import { startBareShare } from './contenders/bare-share.mjs';
import { startFakeCmd } from './contenders/fake-cmd.mjs';
import { startOpenSsh } from './contenders/openssh.mjs';
import { wholeProcess } from './contenders/remote-shell.mjs';
import { MEASURES } from './measures/table.mjs';
import { markdown } from './support/markdown.mjs';
import { makePlaces } from './support/places.mjs';
import { environment } from './support/processes.mjs';
import { format, HEADING, judge } from './support/report.mjs';
import { withScope } from './support/scope.mjs';

const program = new Command('npm run bench --')
  .addArgument(
    new Argument('[measures...]', 'by default, all but chain, fan and sleeping').choices(Object.keys(MEASURES)),
  )
  .option('--dir <folder>', 'the folder to work under', tmpdir())
  .option(
    '--distance <ms>',
    'take the far- measures at this round trip only (default: 20, 2, and both sides at 20)',
    Number,
  )
  .addOption(new Option('--sides <which>', 'take them only with these far from the share').choices(['client', 'both']))
  .option('--jobs <count>', 'the jobs of chain, fan and sleeping (default: 100, and then 1000)', Number)
  .option('--quick', 'take a few small samples, to see that it runs')
  .option('--json', 'print one line of JSON at the end')
  .addOption(new Option('--markdown', 'also print the tables of docs/performance.md at the end').conflicts('json'))
  .addOption(new Option('--kind <share>', 'we are in the two-host guest').hideHelp())
  .parse();
const { json, markdown: withTables, ...settings } = program.opts();
const { kind, jobs = 2, distance = 0, quick = false } = settings;
if (!Number.isInteger(jobs) || jobs < 2) program.error('--jobs takes a whole number, 2 or more');
if (!(distance >= 0 && distance <= 1000)) program.error('--distance takes milliseconds, from 0 to 1000');
const chosen = Object.entries(MEASURES).filter(([name, measure]) =>
  program.args.length > 0 ? program.args.includes(name) : measure[kind ? 'share' : 'local'],
);

// A signal ends the run through its clean-up.
const interruption = new AbortController();
for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => interruption.abort());
const { signal } = interruption;

const machine = { cores: cpus().length, processor: cpus()[0]?.model, node: process.version, load: loadavg()[0] };
const rows = [];
const say = (text) => json || console.log(text);

function record(measure, taken) {
  for (const row of taken.map(judge)) {
    rows.push({ measure, ...row });
    say(format(row));
  }
}

async function takeAll(defer) {
  const bench = { ...settings, signal, defer, deferToEnd: defer, newPlace: makePlaces(defer, settings) };
  bench.contenders = {
    'fake-cmd': await startFakeCmd(bench),
    ssh: await startOpenSsh(bench),
    'bare share': await startBareShare(bench),
    'node -e 0': { prompt: wholeProcess([process.execPath, '-e', '0'], { env: environment(bench.newPlace().home) }) },
  };
  async function takeEach(measures) {
    for (const [name, { take }] of measures) {
      signal.throwIfAborted();
      record(name, await withScope((deferHere) => take({ ...bench, defer: deferHere })));
    }
  }
  await takeEach(chosen.filter(([, { take, untimed }]) => take && !untimed));
  const endIdle = await new Map(chosen).get('idle')?.begin(bench);
  await takeEach(chosen.filter(([, { untimed }]) => untimed));
  if (endIdle) record('idle', await endIdle());
}

say(`${machine.cores} x ${machine.processor}, Node ${machine.node}, load ${machine.load.toFixed(2)}`);
if (quick) say('--quick: these samples are too few and too small to judge by');
say(`\n${HEADING}`);
try {
  await withScope(takeAll);
  if (withTables) say(`\n${markdown(rows)}`);
  const seconds = Math.round(performance.now() / 1000);
  console.log(json ? JSON.stringify({ share: kind ?? 'local', quick, machine, seconds, rows }) : `\n${seconds} s`);
} catch (error) {
  if (!signal.aborted) throw error;
  process.exitCode = 130;
}
