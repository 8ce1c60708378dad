// Measures the whole-file transport on real folders, beside what each folder itself takes. Needs test/real-folders/install.
import { spawnSync } from 'node:child_process';
import { Argument, Command, Option } from 'commander';
import { KINDS, TWO_SIDES } from '../test/real-folders/kinds.mjs';
import { WHOLE_FILE_MEASURES } from './measures/whole-files.mjs';
import { withScope } from './support/scope.mjs';

const names = Object.keys(WHOLE_FILE_MEASURES);
const program = new Command('npm run bench:whole-files --')
  .addArgument(new Argument('[measures...]').choices(names).default(names))
  .addOption(new Option('-k, --kind <kinds...>', 'the folders').choices(Object.keys(KINDS)).default(Object.keys(KINDS)))
  .parse();
const [measures] = program.processedArgs;

if (process.env.SIDES_KIND) {
  const figures = await withScope((defer) => WHOLE_FILE_MEASURES[measures[0]](defer));
  for (const [title, figure] of Object.entries(figures))
    console.log(`${process.env.SIDES_KIND.padEnd(22)} ${title.padEnd(44)} ${figure}`);
} else {
  for (const kind of program.opts().kind) {
    for (const measure of measures) {
      const env = { ...process.env, ...(measure === 'idle' && { COUNT_REQUESTS: '1' }) };
      const argv = [TWO_SIDES, kind, process.execPath, process.argv[1], measure];
      if (spawnSync(process.execPath, argv, { stdio: 'inherit', env }).status !== 0) process.exitCode = 1;
    }
  }
}
