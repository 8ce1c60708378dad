// Three alike machines with the same ordinary user. One is reached through a real sshd, one through fake-cmd-client, and
// one by the real ssh through the proxy.
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, vi } from 'vitest';
import { hostEnvironment, launch, temporaryFolder } from '../support/commands.js';
import { afterwards } from '../support/lifetime.js';
import { programLack } from '../support/needs.js';
import { containerLack } from '../support/ordinary-user.js';
import { copyOfCommands, IS_ROOT } from '../support/users.js';

const SSHD = '/usr/sbin/sshd';
const USER = 'ada';
/** Apart from the ids that test/support/users.js and .ci/as-user give out. */
const ID = 60_900;
export const SECOND_GROUP = 60_901;
const NAMESPACES = ['--mount', '--ipc', '--pid', '--fork', '--kill-child', '--mount-proc'];
const SHARES = ['share', 'proxy-share'];
const MACHINE = fileURLToPath(new URL('machine.sh', import.meta.url));

export const PATH = `/usr/local/bin:/usr/bin:/bin:${dirname(process.execPath)}`;
/** With these, commits and compiled files have the same bytes on both sides. */
const VARIABLES = {
  PATH,
  LANG: 'C.UTF-8',
  GIT_AUTHOR_DATE: '2020-01-01T00:00:00Z',
  GIT_COMMITTER_DATE: '2020-01-01T00:00:00Z',
  PYTHONDONTWRITEBYTECODE: '1',
};
const HOME_FILES = {
  '.gitconfig': '[user]\nname = Ada\nemail = ada@example.org\n[init]\ndefaultBranch = main\n',
  '.hushlogin': '',
  '.bashrc': `export FROM_BASHRC=yes\nmodule() { export LOADED=$2; }\nalias hello='echo alias'\nPS1='[ssh]$ '\n`,
};

/** Why they can't be compared here, or undefined. */
export function comparisonLack() {
  if (!IS_ROOT) return 'only root can make an account with a second group';
  if (!existsSync(SSHD) || !existsSync('/etc/ssh/ssh_config.d')) return "OpenSSH's server is not installed";
  if (spawnSync('unshare', [...NAMESPACES, 'true']).status !== 0) return 'root can make no namespaces here';
  return programLack('ssh', 'ssh-agent', 'ssh-keygen', 'setpriv', 'prlimit') ?? containerLack();
}

function writeFiles(folder, files) {
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
}

function prepare(base) {
  const variables = Object.entries(VARIABLES).map(([name, value]) => `"${name}=${value}"`);
  writeFiles(base, {
    passwd: `${USER}:*:${ID}:${ID}::/home/${USER}:/bin/bash\n${readFileSync('/etc/passwd')}`,
    group: `${USER}:x:${ID}:\nlab:x:${SECOND_GROUP}:${USER}\n${readFileSync('/etc/group')}`,
  });
  writeFiles(join(base, 'ssh_config.d'), { '50-site.conf': 'Host example\n  Port 2222\n' });
  writeFiles(join(base, 'client'), {
    sshd_config: `HostKey ${base}/client/host
      AuthorizedKeysFile ${base}/client/user.pub
      StrictModes no
      PrintMotd no
      PrintLastLog no
      LogLevel QUIET
      Subsystem sftp internal-sftp
      SetEnv ${variables.join(' ')}\n`,
    ssh_config: `User ${USER}
      IdentityFile ${base}/client/user
      IdentitiesOnly yes
      UserKnownHostsFile ${base}/client/known_hosts
      StrictHostKeyChecking accept-new
      BatchMode yes
      ForwardAgent yes
      LogLevel ERROR
      ControlPath ${base}/client/control
      ProxyCommand false\n`,
  });
  for (const key of ['host', 'user'])
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', '', '-f', join(base, 'client', key)]);
  for (const share of SHARES) mkdirSync(join(base, share));
  const homes = ['ssh', 'fake-cmd', 'proxy'].map((side) => {
    writeFiles(join(base, side, 'home', USER), HOME_FILES);
    mkdirSync(join(base, side, 'tmp'));
    chmodSync(join(base, side, 'tmp'), 0o1777);
    return join(side, 'home', USER);
  });
  execFileSync('chown', ['-R', `${ID}:${ID}`, 'client', ...SHARES, ...homes], { cwd: base });
}

const onMachine = (base, side, ...command) => ['unshare', ...NAMESPACES, MACHINE, base, side, USER, ...command];

async function startSsh(base) {
  const rsh = ['ssh', '-F', join(base, 'client/ssh_config')];
  const sshd = onMachine(base, 'ssh', SSHD, '-i', '-f', join(base, 'client/sshd_config'));
  // The client is root, since ssh refuses a user with no account.
  const options = { env: { ...hostEnvironment(join(base, 'client')), SSH_AUTH_SOCK: join(base, 'client/agent') } };
  const proxy = `ProxyCommand=${sshd.join(' ')}`;
  const master = launch(
    'ssh-agent',
    ['-a', join(base, 'client/agent'), ...rsh, '-M', '-o', proxy, 'host', 'echo ready; read -r end'],
    options,
  );
  await vi.waitFor(() => expect(master.stdout() + master.stderr()).toBe('ready\n'), 60_000);
  return { name: 'ssh', home: join(base, 'ssh/home', USER), ...overSsh(() => rsh, options) };
}

/** `sshFor` gives ssh's command for fake-cmd's flags. */
function overSsh(sshFor, options) {
  const rsh = sshFor([]);
  const terminalFlags = (flags) => (flags.includes('-t') ? ['-tt'] : []);
  return {
    options,
    rsh,
    argv: (line, flags) => [...sshFor(flags.filter((flag) => flag !== '-t')), ...terminalFlags(flags), 'host', line],
    onClient: (...argv) => launch(argv[0], argv.slice(1), { ...options, input: '' }),
    toolFlags: rsh.slice(1),
    interactive: [...rsh, '-tt', 'host', 'exec bash'],
  };
}

async function startServer(base, side, commands, share) {
  const [file, ...args] = onMachine(base, side, commands.server, share);
  const account = { USER, LOGNAME: USER, SHELL: '/bin/bash' };
  const server = launch(file, args, { env: { ...hostEnvironment(`/home/${USER}`), ...account, ...VARIABLES } });
  // unshare ignores SIGTERM. Its end is that of every process on the machine.
  afterwards(() => server.child.kill('SIGKILL'));
  await vi.waitFor(() => expect(server.stdout() + server.stderr()).toMatch(/ ready /), 60_000);
}

async function startProxy(base, commands) {
  const share = join(base, 'proxy-share');
  await startServer(base, 'proxy', commands, share);
  const env = hostEnvironment(join(base, 'client'));
  const configs = new Set();
  afterwards(() => configs.forEach((config) => spawnSync('ssh', ['-F', config, '-O', 'exit', 'host'])));
  function sshFor(flags) {
    const config = join(base, `client/proxy_config${flags.join('')}`);
    if (!configs.has(config)) {
      const block = execFileSync(commands.client, [share, 'ssh-config', 'host', ...flags], { env, uid: ID, gid: ID });
      // ssh runs as root here too, and the proxy as the share's owner. The level hides "Connection closed", as for sshd.
      const asOwner = `ProxyCommand setpriv --reuid=${ID} --regid=${ID} --clear-groups `;
      writeFileSync(config, `LogLevel ERROR\n${String(block).replace('ProxyCommand ', asOwner)}`);
      configs.add(config);
    }
    return ['ssh', '-F', config];
  }
  return { name: 'proxy', home: join(base, 'proxy/home', USER), ...overSsh(sshFor, { env }) };
}

async function startFakeCmd(base, commands) {
  const share = join(base, 'share');
  await startServer(base, 'fake-cmd', commands, share);
  const options = { env: hostEnvironment(join(base, 'client')), uid: ID, gid: ID };
  const client = [commands.client, share];
  return {
    name: 'fake-cmd',
    home: join(base, 'fake-cmd/home', USER),
    options,
    rsh: [...client, '--rsh'],
    argv: (line, flags) => [...client, ...flags, '--', line],
    // scp refuses a user with no account.
    onClient: (...argv) =>
      launch('unshare', onMachine(base, 'fake-cmd', ...argv).slice(1), {
        env: { ...options.env, FAKE_CMD_DIR: share },
        input: '',
      }),
    toolFlags: ['-S', join(base, 'package/bin/fake-cmd-ssh')],
    interactive: client,
  };
}

export async function startSides() {
  const base = temporaryFolder();
  chmodSync(base, 0o755);
  prepare(base);
  const commands = copyOfCommands(base);
  const sides = await Promise.all([startSsh(base), startFakeCmd(base, commands), startProxy(base, commands)]);
  return { base, owner: [ID, ID], sides };
}
