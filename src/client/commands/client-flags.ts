// The options of fake-cmd-client itself.
import { Flag, HELP_FLAG, VERSION_FLAG } from '../../common/command-line.js';
import { orZero, parseCount, parseDuration } from '../../common/units.js';
import { TRANSPORT_CHOICES, type TransportChoice } from '../../protocol/session/transport-name.js';
import { parseFingerprint } from '../connection/trust.js';
import { PREDICTION_MODES, type PredictionMode } from '../terminal/prediction/mode.js';
import { JOB_FLAGS, type JobOptions } from './job-options.js';

export interface ClientOptions extends JobOptions {
  idPrefix?: string;
  wait?: number;
  serverKey?: string;
  transport?: TransportChoice;
  keepState?: boolean;
  pty?: boolean;
  noPty?: boolean;
  predict?: PredictionMode;
  rsh?: boolean;
  sshProxy?: string;
  all?: boolean;
  completion?: 'bash' | 'zsh' | 'fish';
  version?: boolean;
  help?: boolean;
  batchSize?: number;
  delay?: number;
  retry?: number;
  json?: boolean;
}

export const ALL_SERVERS_FLAGS = [
  new Flag('--batch-size N', 'run on at most N servers at once').parsedBy(parseCount),
  new Flag('--delay TIME', 'wait between batches, and before a retry').parsedBy(orZero(parseDuration)),
  new Flag('--retry N', 'try again up to N times where it failed').parsedBy(orZero(parseCount)),
  new Flag('--json', 'print a result for each server'),
].map((flag) => flag.helpGroup('With --all:'));

export const CLIENT_FLAGS = [
  new Flag('--id_prefix TEXT', "put TEXT before this session's id"),
  new Flag('--wait TIME', 'wait this long for a server to start').parsedBy(orZero(parseDuration)),
  new Flag('--server-key FINGERPRINT', 'accept only the server with this key').parsedBy(parseFingerprint),
  new Flag('--transport WAY', 'how to use DIR: auto, in-place or files').choices(TRANSPORT_CHOICES),
  new Flag('--keep-state', "give a script on stdin the prompt's shell session"),
  new Flag('-t, --pty', "give -- COMMAND, or the prompt's lines, a terminal"),
  new Flag('-T, --no-pty', 'give them pipes'),
  new Flag('--predict WHEN', 'show keys before their echo: auto, always or never').choices(PREDICTION_MODES),
  new Flag('--rsh', "take ssh's arguments, for rsync and git"),
  // For the ProxyCommand that ssh-config writes. Its value is the XDG_STATE_HOME that has the client's key.
  new Flag('--ssh-proxy FOLDER', '').hideHelp(),
  new Flag('--all', 'run on each server directly under DIR'),
  new Flag('--completion SHELL', 'print the completion for bash, zsh or fish').choices(['bash', 'zsh', 'fish']),
  VERSION_FLAG,
  HELP_FLAG,
  ...ALL_SERVERS_FLAGS,
];

export const ACCEPTED_FLAGS = [...CLIENT_FLAGS, ...JOB_FLAGS];

/** These say what one start of the client does or prints, and nothing about a server or its commands. */
const FOR_ONE_START = ['rsh', 'ssh-proxy', 'completion', 'version', 'help', 'json'];

/** The options that a name can stand for. */
export const REMEMBERED_FLAGS = ACCEPTED_FLAGS.filter((flag) => !FOR_ONE_START.includes(flag.name()));
