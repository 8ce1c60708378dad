// Runs the benchmark between two hosts, on one kind of share after another: two guests at once would disturb each other.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';

const KINDS = ['nfs3', 'nfs4', 'smb', 'sshfs'];

const program = new Command('npm run bench:shares --')
  .argument('[measures...]', 'those of `npm run bench`; by default command, nfs-calls, echo, download and upload')
  .addOption(new Option('-k, --kind <kinds...>', 'the shares to measure').choices(KINDS).default(KINDS))
  .option('--delay <ms>', 'add this to each round trip to the file server', '0')
  .option('--quick', 'take a few small samples, to see that it runs')
  .option('--json', 'print one line of JSON for each share')
  .parse();
const { kind: kinds, delay, ...flags } = program.opts();

// A guest's processes hand over to each other constantly, which is quickest on one core.
const [, core] = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'));

for (const kind of kinds) {
  if (!flags.json) console.log(`\n== ${kind}`);
  const guest = ['test/shares/guest/two-hosts', '--delay', delay, kind, '--'];
  const bench = ['node', 'bench/run.mjs', '--kind', kind, ...Object.keys(flags).map((name) => `--${name}`)];
  const { status } = spawnSync('taskset', ['-c', core, ...guest, ...bench, ...program.args], { stdio: 'inherit' });
  if (status !== 0) process.exitCode = 1;
}
