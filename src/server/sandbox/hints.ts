// Adds a hint to a command's ending when the container is why it behaved differently than it would over ssh.
import { basename, join, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { ignore, withTimeout } from '../../common/async.js';
import type { Ending } from '../../protocol/messages/ending.js';
import type { Command } from '../../protocol/messages/spec.js';
import { carefulStat } from '../../protocol/share/careful-stat.js';
import type { ContainerPlan } from './profile/container-plan.js';
import { readOnlyHint } from './read-only-hint.js';
import { tap } from './streams/tap.js';
import type { RunningCommand } from './types.js';

const TAIL_BYTES = 2048;
/** How long to wait for the last of stderr, which can arrive after the exit. A survivor may keep it open for longer. */
const LAST_BYTES_MS = 100;

const NO_PRIVILEGES = 'the standard profile gives no new privileges';
const ONE_GROUP = "the standard profile can't give a file any group but your primary one; for that, use --profile host";
const needsPrivileges = (program: string): string => `${NO_PRIVILEGES}; for ${program}, use --profile host`;

/** What programs say when the profile has stopped them, and the hint for it. */
const COMPLAINTS: [RegExp, string][] = [
  [
    /sudo: .*("no new privileges"|must be owned by uid 0|is owned by uid|effective uid is not 0|Operation not permitted)/,
    needsPrivileges('sudo'),
  ],
  [/\bping6?: .*(Operation not permitted|are you root|missing cap_net_raw)/, needsPrivileges('ping')],
  [/\bfusermount3?: .*Operation not permitted/, needsPrivileges('fusermount')],
  [/^(su: cannot set groups|set(gid|groups)): Operation not permitted/m, needsPrivileges('su, sg or newgrp')],
  [/\bcrontabs?\b.*(fopen|mkstemp): Permission denied/, needsPrivileges('crontab')],
  [/^(?=.*\b(chgrp|chown|install|rsync|tar): )(?=.*(group|ownership|chgrp|chown) ).*: Invalid argument/m, ONE_GROUP],
  [
    /Bad owner or permissions on \/(etc|usr)\//,
    'if root has put that file there since the command began, run it again; else try --profile host',
  ],
  [
    /\b(not|must be|should be) owned by (root|uid 0)\b/,
    "the standard profile shows other users' files, root's too, as nobody's; for their owners, use --profile host",
  ],
];

/** Which remedies a hint may suggest. */
interface Choices {
  hostAllowed: boolean;
  keepSurvivors: boolean;
  /** The command has a PID namespace of its own. */
  ownPids: boolean;
  /** It has had ~/.bashrc and ssh's variables. */
  likeSshd: boolean;
}

/** `errors` is the end of the command's stderr, or empty unless it failed and the host profile is allowed. */
function hintFor(
  { reason, message }: Ending,
  errors: string,
  leftBehind: boolean,
  { keepSurvivors }: Choices,
): string | undefined {
  if (reason !== 'exited') return undefined;
  const stopped = COMPLAINTS.find(([complaint]) => complaint.test(errors));
  if (stopped) return stopped[1];
  // If a limit ended the command, that message matters more than its background processes.
  if (!leftBehind || message) return undefined;
  return `what the command left in the background ended with it; to keep it, use ${keepSurvivors ? 'nohup or ' : ''}job start`;
}

/** Keeps the last bytes of a stream as they arrive, since its reader may take them only after the command has ended. */
function keepTail(stream: Readable): { output: Readable; tail(): Promise<string> } {
  let chunks: Buffer[] = [];
  const keep = (chunk: Buffer): Buffer => {
    chunks = [...chunks.slice(-7), Buffer.from(chunk.subarray(-TAIL_BYTES))];
    return chunk;
  };
  const { output, closed } = tap(stream, { keep });
  return { output, tail: () => withTimeout(LAST_BYTES_MS, closed).then(() => Buffer.concat(chunks).toString()) };
}

export function withHints(
  command: RunningCommand,
  leftSomething: Promise<boolean>,
  choices: Choices,
  started: Started,
): RunningCommand {
  const since = Date.now();
  const { output, tail } = keepTail(command.stderr ?? command.stdout);
  const ended = Promise.all([command.ended, leftSomething]).then(async ([ending, leftBehind]) => {
    const failed = ending.status !== 0 && choices.hostAllowed;
    const errors = failed ? await tail() : '';
    const hint =
      ending.hint ??
      (ending.reason === 'exited' ? await readOnlyHint(errors, started.plan, started.folder) : undefined) ??
      hintFor(ending, errors, leftBehind, choices) ??
      (failed && ending.reason === 'exited' ? sshHint(started.command, errors, choices) : undefined) ??
      (choices.hostAllowed && (await copyLostGroup(started, since))
        ? `the copy has lost its group: ${ONE_GROUP}`
        : undefined) ??
      (choices.likeSshd ? undefined : sshVariableHint(started.command));
    return hint === undefined ? ending : { ...ending, hint };
  });
  return { ...command, [command.stderr ? 'stderr' : 'stdout']: output, ended };
}

// Hints for a failed command that would have worked over ssh. docs/ssh-differences.md lists these differences.

const NO_PROCESS = /\bkill\b.*No such process|: no process found/;
/** These fail without a word when they find nothing. */
const LOOKS_FOR_PROCESSES = /(^|[;&|(\n])[ \t]*(pgrep|pkill|pidof|ps)\s/;

const NO_BASHRC: [RegExp, string] = [
  /\b(conda|mamba|micromamba|module|ml|nvm|pyenv|spack): (command )?not found|Run 'conda init' before/,
  "only the prompt and shell read ~/.bashrc; other commands have the server's environment, so source what defines it first",
];

const SSH_COMPLAINTS: [RegExp, string][] = [
  [
    /Could not open a connection to your authentication agent/,
    'your ssh agent is not forwarded; start one on the server with ssh-agent',
  ],
  [
    /\bipc(rm|s): (invalid (id|key)|id \d+ not found)/,
    "each command has System V IPC objects of its own; for the machine's, use --profile host",
  ],
];

function textOf(command: Command): string {
  if (command.kind === 'argv') return `${command.argv[0]} `;
  return command.kind === 'line' ? command.line : '';
}

/** `errors` is the end of the command's stderr. */
function sshHint(command: Command, errors: string, { ownPids, likeSshd }: Choices): string | undefined {
  const missedProcess = NO_PROCESS.test(errors) || (errors === '' && LOOKS_FOR_PROCESSES.test(textOf(command)));
  if (ownPids && missedProcess)
    return 'this command saw only its own processes; use job stop, or give --pid host to it and to the command that starts the process';
  return [...(likeSshd ? [] : [NO_BASHRC]), ...SSH_COMPLAINTS].find(([complaint]) => complaint.test(errors))?.[1];
}

function sshVariableHint(command: Command): string | undefined {
  const name = /\$\{?(SSH_(?:CONNECTION|CLIENT|TTY))\b/.exec(textOf(command))?.[1];
  return name && `${name} does not describe this client, which has no address`;
}

// In a user namespace `cp -a` can't keep a secondary group, and says nothing. So after a plain `cp`, the groups of the
// original and the copy are compared.

/** Words that a shell would pass on as they are. */
const PLAIN_LINE = /^[\w ./,:@%+=-]+$/;
const KEEPS_OWNERS = /^(-[a-zA-Z]*[ap]|--archive$|--preserve$)/;
/** With any other option, the operands may mean something else. */
const UNDERSTOOD = /^(-[adfprRv]+|--(archive|preserve|recursive|force|verbose))$/;
const MOST_SOURCES = 20;
const PATIENCE_MS = 200;
/** A file's times come from a coarser clock, or from a file server's. */
const CLOCK_SLACK_MS = 2000;

interface Started {
  command: Command;
  folder: string;
  plan: ContainerPlan;
}

function wordsOf(command: Command): string[] {
  if (command.kind === 'argv') return command.argv;
  return command.kind === 'line' && PLAIN_LINE.test(command.line) ? command.line.trim().split(/ +/) : [];
}

/** Whether the command copied an operand of one of the user's other groups, and the new copy has another group. */
async function copyLostGroup({ command, folder }: Started, since: number): Promise<boolean> {
  const [program = '', ...words] = wordsOf(command);
  const options = words.filter((word) => word.startsWith('-'));
  const keepsOwners = options.some((word) => KEEPS_OWNERS.test(word)) && options.every((word) => UNDERSTOOD.test(word));
  if (basename(program) !== 'cp' || !keepsOwners) return false;
  const sources = words.filter((word) => !word.startsWith('-'));
  const target = resolve(folder, sources.pop() ?? '');
  const losses = sources.slice(0, MOST_SOURCES).map(async (source) => {
    const paths = [resolve(folder, source), join(target, basename(source)), target];
    const [original, inside, itself] = await Promise.all(
      paths.map((path) => carefulStat(path, { followsLink: false }).catch(ignore)),
    );
    const copy = inside ?? itself;
    if (!original || !copy || copy.ctimeMs < since - CLOCK_SLACK_MS) return false;
    const isSecondGroup = original.gid !== process.getgid?.() && process.getgroups?.().includes(original.gid);
    return isSecondGroup && copy.gid !== original.gid && copy.isDirectory() === original.isDirectory();
  });
  return (await withTimeout(PATIENCE_MS, Promise.all(losses)))?.includes(true) ?? false;
}
