import type { Options, OptionSpec } from '../../protocol/command-line/options.js';
import { FakeCmdError } from '../../protocol/errors.js';
import { LIMIT_NAMES, LIMITS, type Limits } from '../../protocol/job/limits.js';
import type { Command, JobSpec } from '../../protocol/job/spec.js';

const group = 'Container';

/** The options of everything that starts a command. */
export const JOB_OPTIONS: OptionSpec[] = [
  { flag: 'exec', placeholder: 'SHELL', help: 'the shell that runs the line' },
  { flag: 'encoding', placeholder: 'NAME', help: "the command's encoding, such as gbk" },
  { flag: 'reader', choices: ['default', 'none'], help: 'none discards the output' },
  { flag: 'platform', choices: ['default', 'unix'], help: 'accepted; both mean the same' },
  { flag: 'cwd', placeholder: 'FOLDER', help: 'the folder to run in' },
  { flag: 'env', placeholder: 'NAME[=VALUE]', help: "set a variable, to the client's value if none" },
  { flag: 'unset', placeholder: 'NAME', help: 'remove a variable' },
  { flag: 'secret', placeholder: 'NAME', help: "pass the client's variable, unlisted and unlogged" },
  { group, flag: 'profile', placeholder: 'NAME', help: "standard, strict, host or one of the server's" },
  { group, flag: 'image', placeholder: 'IMAGE', help: 'run in this container image' },
  {
    group,
    flag: 'volume',
    placeholder: 'SOURCE[:TARGET[:ro]]',
    help: "show a server's path, under strict or in an image",
  },
  { group, flag: 'gpus', placeholder: 'GPUS', help: 'all; in an image also a count or device=0,1' },
  { group, flag: 'network', choices: ['none', 'host'], help: "no network, or the server's" },
  ...Object.values(LIMITS).map(({ flag, placeholder, help, parse }) => ({
    group: 'Limits',
    flag,
    placeholder,
    help,
    check: parse,
  })),
];

function variableName(flag: string, name: string): string {
  if (/^[A-Za-z_]\w*$/.test(name)) return name;
  // What follows `=` may be a secret.
  const shown = name.replace(/=[^]*/, '=...');
  throw new FakeCmdError('usage', `--${flag}: expected a variable's name, got ${JSON.stringify(shown)}`);
}

function ownVariable(flag: string, name: string): [string, string] {
  const value = process.env[variableName(flag, name)];
  if (typeof value === 'string') return [name, value];
  throw new FakeCmdError('usage', `--${flag}: ${name} is not set in the client's environment`);
}

function assignment(text: string): [string, string] {
  const equals = text.indexOf('=');
  return equals < 0 ? ownVariable('env', text) : [variableName('env', text.slice(0, equals)), text.slice(equals + 1)];
}

function record<Value>(entries: (readonly [string, Value])[]): Record<string, Value> | undefined {
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function limitsFrom(options: Options): Limits | undefined {
  const given = LIMIT_NAMES.filter((name) => options.has(LIMITS[name].flag));
  return record(given.map((name) => [name, options.parsed<number | string>(LIMITS[name].flag, LIMITS[name].parse)]));
}

function withShell(command: Command, shell: string | undefined): Command {
  if (shell === undefined) return command;
  if (command.kind === 'line') return { ...command, shell };
  if (command.kind === 'login') return { kind: 'argv', argv: [shell, '-l'] };
  throw new FakeCmdError(
    'usage',
    '--exec needs a shell line, and several words after -- are an exact argv\nQuote them as one word.',
  );
}

export function jobSpecFrom(options: Options, command: Command): JobSpec {
  const spec: JobSpec = {
    command: withShell(command, options.text('exec')),
    cwd: options.text('cwd'),
    env: record<string | null>([
      ...options.all('unset').map((name) => [variableName('unset', name), null] as const),
      ...options.all('env').map(assignment),
    ]),
    secrets: record(options.all('secret').map((name) => ownVariable('secret', name))),
    discardOutput: options.text('reader') === 'none' || undefined,
    profile: options.text('profile'),
    image: options.text('image'),
    volumes: options.has('volume') ? options.all('volume') : undefined,
    gpus: options.text('gpus'),
    network: options.text('network') as JobSpec['network'],
    limits: limitsFrom(options),
  };
  // An option that was not given must not hide what the session has.
  return Object.fromEntries(Object.entries(spec).filter(([, value]) => value !== undefined)) as JobSpec;
}
