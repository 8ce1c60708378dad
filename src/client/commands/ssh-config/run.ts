import { realpath } from 'node:fs/promises';
import { basename, dirname, resolve } from 'node:path';
import { accountHome, expandHome } from '../../../common/account.js';
import { ignore } from '../../../common/async.js';
import type { Flag } from '../../../common/command-line.js';
import { FakeCmdError } from '../../../common/errors.js';
import { stateFolder } from '../../../common/local-folders.js';
import { IS_WINDOWS } from '../../../common/platform.js';
import { LIMITS } from '../../../protocol/messages/limits.js';
import { isFolder } from '../../../protocol/share/careful-stat.js';
import type { Target } from '../../foreground/shell.js';
import { knownHostsPath, prepareHostKey } from '../../ssh-proxy/host-key.js';
import { jobSpecFrom, type JobOptions } from '../job-options.js';
import { overlay } from '../names/overlay.js';
import { refuseRemembered } from '../names/place.js';
import { NAME } from '../names/word.js';
import type { Call } from '../table-command.js';
import { asArguments, parseWritten, type WrittenOptions } from '../written-options.js';
import { hostBlock } from './block.js';
import { editConfig, withBlock, withoutBlock } from './config-file.js';
import { findControlPath } from './control-path.js';

function hostName(given: string | undefined, dir: string): string {
  const name =
    given ??
    basename(dir)
      .toLowerCase()
      .replace(/[^\w.-]+/g, '-');
  if (NAME.test(name)) return name;
  throw new FakeCmdError(
    'usage',
    `${JSON.stringify(name)} can't be a host's name\nGive ssh-config a NAME of up to 64 letters, digits, dots and dashes, such as gpu.`,
  );
}

/** The options as arguments again. They are checked now, since ssh would tell only at first use. */
async function jobArguments(written: WrittenOptions, flags: Flag[]): Promise<string[]> {
  const files = written['applyCgroups'];
  const options = Array.isArray(files)
    ? { ...written, applyCgroups: files.map((file) => resolve(expandHome(file))) }
    : written;
  await jobSpecFrom(parseWritten<JobOptions>(options, flags), { kind: 'login' });
  return asArguments(options, flags);
}

/** It depends on no variable, since an editor that was started from a desktop has neither PATH nor XDG_STATE_HOME. */
async function proxyArgv(
  dir: string,
  { idPrefix, serverKey, waitSeconds, transport, clientPath }: Target,
  options: string[],
): Promise<string[]> {
  const own = Object.entries({ id_prefix: idPrefix, 'server-key': serverKey, wait: waitSeconds, transport })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `--${name}=${value}`);
  const client = await realpath(clientPath ?? process.argv[1] ?? '');
  return [process.execPath, client, dir, ...own, ...options, '--ssh-proxy', dirname(stateFolder())];
}

/** ssh finds its config through the account, whatever HOME says. */
function sshCommand(config: string, name: string): string {
  const isUsual = IS_WINDOWS || resolve(accountHome() ?? '', '.ssh/config') === config;
  return isUsual ? `ssh ${name}` : `ssh -F ${config} ${name}`;
}

export async function sshConfig(
  { shell, options, operands }: Call<{ install?: boolean; remove?: boolean }>,
  jobFlags: Flag[],
  notForSsh: string[],
): Promise<void> {
  const { io, target } = shell;
  const { remembered } = target;
  if (options.install && options.remove) throw new FakeCmdError('usage', 'give either --install or --remove');
  const dir = resolve(target.dir);
  const name = hostName(operands[0] ?? remembered?.name, dir);
  const config = resolve(expandHome('~/.ssh/config'));
  if (options.remove) {
    await editConfig(
      config,
      (text) => withoutBlock(text, name, config),
      (text) => io.say(text),
    );
    return io.say(`removed ${name} from ${config}`);
  }
  if (!(await isFolder(dir).catch(ignore)))
    throw new FakeCmdError('unreachable', `there is no folder ${dir}\nGive this machine's path to the shared folder.`);
  if (remembered)
    refuseRemembered(remembered, [...notForSsh.filter((flag) => flag !== 'platform'), 'all', 'pty'], 'ssh');
  // In the ProxyCommand, a remembered limit would win over the file that is given now.
  const limits = Object.values(LIMITS).map(({ flag }) => flag);
  if (remembered && 'applyCgroups' in options) refuseRemembered(remembered, limits, '--apply-cgroups here');
  const written = overlay(remembered?.written ?? {}, options as WrittenOptions);
  const argv = await proxyArgv(dir, target, await jobArguments(written, jobFlags));
  await prepareHostKey();
  const controlPath = await findControlPath([name, ...argv]);
  if (!controlPath && !IS_WINDOWS)
    io.say(
      'each ssh will connect afresh, since no folder here can hold the socket of a shared connection\nSet XDG_RUNTIME_DIR to a local folder of your own with a short path, and run this again.',
    );
  const block = hostBlock({ name, argv, knownHosts: knownHostsPath(), controlPath });
  if (!options.install) return io.write('stdout', block);
  await editConfig(
    config,
    (text) => withBlock(text, name, block, config),
    (text) => io.say(text),
  );
  io.say(`${config} now has the host ${name}; try: ${sshCommand(config, name)}`);
}
