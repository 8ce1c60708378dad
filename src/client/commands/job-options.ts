import { expandHome } from '../../common/account.js';
import { Flag } from '../../common/command-line.js';
import { FakeCmdError } from '../../common/errors.js';
import { exactVariable } from '../../common/exact-system.js';
import { LIMIT_NAMES, LIMITS, type Limits } from '../../protocol/messages/limits.js';
import { parseNetwork } from '../../protocol/messages/networks.js';
import type { Command, JobSpec } from '../../protocol/messages/spec.js';

/** The values of `JOB_FLAGS`. */
export interface JobOptions extends Limits, Pick<JobSpec, 'cwd' | 'profile' | 'image' | 'gpus' | 'network' | 'pid'> {
  applyCgroups?: string;
  /** Remembered limits, which the file of an `--apply-cgroups` that is given now overrides. */
  limitsBelowFile?: Limits;
  exec?: string;
  encoding?: string;
  reader?: 'default' | 'none';
  env?: string[];
  unset?: string[];
  secret?: string[];
  volume?: string[];
}

const collect = (text: string, earlier: string[] = []): string[] => [...earlier, text];

export const ENCODING_FLAG = new Flag('--encoding NAME', "the command's encoding, such as gbk");
export const PROFILE_FLAG = new Flag('--profile NAME', "standard, strict, host or one of the server's");

/** The options of everything that starts a command. Those with an `argParser` may have bytes that are not UTF-8. */
export const JOB_FLAGS = [
  new Flag('--exec SHELL', 'the shell that runs the line').argParser(String),
  ENCODING_FLAG,
  new Flag('--reader default|none', 'none discards the output'),
  new Flag('--platform default|unix', 'accepted; both mean the same'),
  new Flag('--cwd FOLDER', 'the folder to run in').argParser(String),
  new Flag('--env NAME[=VALUE]', "set a variable, to the client's value if none").argParser(collect),
  new Flag('--unset NAME', 'remove a variable').parsedBy(collect),
  new Flag('--secret NAME', "pass the client's variable, unlisted and unlogged").parsedBy(collect),
  ...[
    PROFILE_FLAG,
    new Flag('--image IMAGE', 'run in this container image'),
    new Flag('--volume SOURCE[:TARGET[:ro]]', "show a server's path, under strict or in an image").parsedBy(collect),
    new Flag('--gpus GPUS', 'all; in an image also a count or device=0,1'),
    // The choices are only for completion, since the server has the other names.
    new Flag('--network none|host|NAME', "no network, the server's, or a named one")
      .choices(['none', 'host'])
      .parsedBy(parseNetwork),
    new Flag('--pid host|private', "see the machine's processes, or only its own"),
  ].map((flag) => flag.helpGroup('Container:')),
  ...Object.values(LIMITS).map(({ flag, placeholder, help, parse }) =>
    new Flag(`--${flag} ${placeholder}`, help).parsedBy<number | string>(parse).helpGroup('Limits:'),
  ),
  new Flag('--apply-cgroups FILE', "limits from a TOML file, as Apptainer's").helpGroup('Limits:'),
];

function variableName(flag: string, name: string): string {
  if (/^[A-Za-z_]\w*$/.test(name)) return name;
  // What follows `=` may be a secret.
  const shown = name.replace(/=[^]*/, '=...');
  throw new FakeCmdError('usage', `--${flag}: expected a variable's name, got ${JSON.stringify(shown)}`);
}

/** Checks the name in a value of `--env`, `--unset` or `--secret`, without asking whether the variable is set. */
export function checkVariableOption(flag: string, text: string): void {
  if (flag === 'env') variableName(flag, text.replace(/=[^]*/, ''));
  else if (flag === 'unset' || flag === 'secret') variableName(flag, text);
}

function ownVariable(flag: string, name: string): [string, string] {
  const value = exactVariable(variableName(flag, name));
  if (value !== undefined) return [name, value];
  throw new FakeCmdError('usage', `--${flag}: ${name} is not set in the client's environment`);
}

function assignment(text: string): [string, string] {
  const equals = text.indexOf('=');
  return equals < 0 ? ownVariable('env', text) : [variableName('env', text.slice(0, equals)), text.slice(equals + 1)];
}

function record<Value>(entries: (readonly [string, Value])[]): Record<string, Value> | undefined {
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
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

async function limitsFrom(options: JobOptions): Promise<Limits | undefined> {
  const flags = record(LIMIT_NAMES.filter((name) => name in options).map((name) => [name, options[name]]));
  if (options.applyCgroups === undefined) return flags;
  const { applyCgroupsFile } = await import('./cgroups-file.js');
  return { ...options.limitsBelowFile, ...(await applyCgroupsFile(expandHome(options.applyCgroups), flags ?? {})) };
}

export async function jobSpecFrom(options: JobOptions, command: Command): Promise<JobSpec> {
  const { cwd, env = [], unset = [], secret = [], profile, image, gpus, network, pid } = options;
  const spec: JobSpec = {
    command: withShell(command, options.exec),
    cwd,
    env: record<string | null>([
      ...unset.map((name) => [variableName('unset', name), null] as const),
      ...env.map(assignment),
    ]),
    secrets: record(secret.map((name) => ownVariable('secret', name))),
    discardOutput: options.reader === 'none' || undefined,
    profile,
    image,
    volumes: options.volume,
    gpus,
    network,
    pid,
    limits: await limitsFrom(options),
  };
  // An option that was not given must not hide what the session has.
  return Object.fromEntries(Object.entries(spec).filter(([, value]) => value !== undefined)) as JobSpec;
}
