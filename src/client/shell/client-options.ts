import { FakeCmdError } from '../../protocol/errors.js';
import { parseDuration } from '../../protocol/job/quantities.js';
import { VERSION } from '../../protocol/version.js';
import { describeOptions, HELP_OPTION, type OptionSpec, parseOptions } from '../commands/options.js';
import { describeTable } from '../commands/table.js';
import { commandFromWords, type Invocation, type Task } from './invocation.js';
import { parseFingerprint } from '../connection/pins.js';

const OPTIONS: OptionSpec[] = [
  { flag: 'id_prefix', placeholder: 'TEXT', help: "put TEXT before this session's id" },
  { flag: 'wait', placeholder: 'SECONDS', help: 'wait this long for a server to start' },
  { flag: 'server-key', placeholder: 'FINGERPRINT', help: 'accept only the server with this key, and pin it' },
  { flag: 'version', short: 'V', help: 'show the version' },
  HELP_OPTION,
];

const USAGE = `Usage: fake-cmd-client DIR [OPTIONS]                      the prompt
       fake-cmd-client DIR [OPTIONS] LINE...              one line of the prompt
       fake-cmd-client DIR [OPTIONS] -- COMMAND [ARG...]  one command, with stdin

A shell on the machine that runs fake-cmd-server in the shared folder DIR.
After --, a single word is a shell line and several words are an exact argv.`;

const HINT =
  'See fake-cmd-client --help. Options for a command follow cmd: fake-cmd-client DIR cmd --memory 2G -- make';

/** The client's own arguments end at `--`, or at the first word after DIR that is no option or option's value. */
function countOwnArguments(argv: string[]): number {
  const valued = OPTIONS.filter((option) => option.placeholder).map(({ flag }) => `--${flag.replaceAll('_', '-')}`);
  let sawDir = false;
  for (let index = 0; index < argv.length; index++) {
    const word = argv[index] ?? '';
    if (word === '--' || (sawDir && !word.startsWith('-'))) return index;
    if (!word.startsWith('-')) sawDir = true;
    else if (valued.includes(word.replaceAll('_', '-'))) index++;
  }
  return argv.length;
}

function taskOf(words: string[]): Task {
  if (words.length === 0) return { kind: 'prompt' };
  return words[0] === '--' ? { kind: 'command', command: commandFromWords(words.slice(1)) } : { kind: 'line', words };
}

export function parseWithOptions(argv: string[]): Invocation {
  const own = countOwnArguments(argv);
  const { options, operands } = parseOptions(argv.slice(0, own), OPTIONS, HINT);
  if (options.has('help')) return { print: `${USAGE}\n\n${describeOptions(OPTIONS)}\n\n${describeTable()}\n` };
  if (options.has('version')) return { print: `${VERSION}\n` };
  const [dir] = operands;
  if (!dir) throw new FakeCmdError('usage', `name the shared folder\n${USAGE}`);
  const waitSeconds = options.parsed('wait', (text) => (text === '0' ? 0 : parseDuration(text)));
  return {
    target: {
      dir,
      idPrefix: options.text('id_prefix'),
      waitSeconds,
      serverKey: options.parsed('server-key', parseFingerprint),
    },
    task: taskOf(argv.slice(own)),
  };
}
