// One bash runs a session's lines. These lines have pipes, as in a script with --keep-state.
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { makeShare } from '../support/commands.js';
import { engineLack, IMAGE, openEngine } from '../support/engines.js';
import { needsPrograms, skipFor } from '../support/needs.js';
import { atPrompt, clientTerminal, KEY, workFile } from '../support/terminal.js';
import { makeTeam } from '../support/users.js';
import { serveWithBashrc } from './support.js';

test('$_, PIPESTATUS, BASH_SOURCE, traps, descriptors and jobs last', async () => {
  const { lines } = await serveWithBashrc();
  const { stdout, stderr } = await lines([
    `touch a.txt; echo 'f() { echo "$BASH_SOURCE"; }' >lib.sh; . ./lib.sh`,
    'mkdir keep',
    'mv a.txt $_',
    'false | (exit 3) | true',
    'echo ${PIPESTATUS[@]}; ls keep; f',
    `exec 3>three 10>ten; trap 'echo trapped' USR1`,
    'echo 3 >&3; echo 10 >&10; cat three ten; kill -USR1 $$',
    '(until [ -e go ]; do sleep 0.01; done; exit 4) &',
    'jobs -p | grep -c $!; : >go; wait %1; echo $?',
  ]);
  expect(stdout, stderr).toBe('1 3 0\na.txt\n./lib.sh\n3\n10\ntrapped\n1\n4\n');
});

test('exit and set -e end only the line, from any depth, and the shell stays the same', async () => {
  const { lines } = await serveWithBashrc();
  const { stdout, stderr } = await lines([
    `pid=$$; exec 3>&1; echo 'for i in 1 2; do eval "exit -2"; done; echo never' >quits`,
    'f() { local x=local; . ./quits; echo never; }; x=global; f; echo never',
    'echo $? $x; (exit 5); echo $?; false; exit',
    'echo $?; set -e; false && true',
    'echo $?; false; echo never',
    'echo $? $(($$ == pid)) >&3',
  ]);
  expect([stdout, stderr]).toEqual(['254 global\n5\n1\n1\n1 1\n', '']);
});

test('a line that can not be parsed runs at most once, and the next is not affected', async () => {
  const { lines } = await serveWithBashrc();
  const { stdout, stderr } = await lines(['echo )', 'echo $?; echo ${unset?}; echo never', 'echo $(if)', 'echo once']);
  expect(stdout).toBe('2\nonce\n');
  expect(stderr).toMatch(/syntax error.*\n.*unset: .*\n.*syntax error/);
});

test.for([
  'readonly REPLY IFS PS1 PS2 PATH OLDPWD',
  'readonly PROMPT_COMMAND=: TMOUT=900',
  'set -aefuCk -o pipefail -o posix -o history -o vi',
  'set -E -T -v; trap : DEBUG RETURN ERR',
  'shopt -s extdebug nocasematch failglob lastpipe; shopt -u expand_aliases extglob',
  'printf() { :; }; eval() { :; }; trap() { :; }; set() { :; }; exec() { :; }; alias builtin=: eval=: command=:',
  'ulimit -n 64; unset PATH; IFS=0123456789',
  'set -r',
])('lines still run after %s', async (line) => {
  const { lines } = await serveWithBashrc();
  const { stdout, stderr } = await lines(['pid=$$', line, 'x=1; (exit 3) && :', 'echo "$? $x $(($$ == pid))"']);
  expect(stdout, stderr).toBe('3 1 1\n');
});

test('PROMPT_COMMAND runs once after each line, with its status and its output', async () => {
  const { lines } = await serveWithBashrc(`PROMPT_COMMAND='echo "hook $? $((++n))"; echo noise >&2; PS1=shown'`);
  const { stdout, stderr } = await lines(['true', 'false', 'cd /']);
  expect(stdout).toBe('hook 0 2\nhook 1 3\nhook 0 4\n');
  expect(stderr).not.toContain('shown');
  expect(stderr.match(/noise/g)).toHaveLength(4);
});

test('a new shell has the state and the traps, and tells what it lacks once', async () => {
  const { lines } = await serveWithBashrc();
  const { stdout, stderr } = await lines([
    `x=1; trap 'echo trapped' USR1; exec 7>file; cd /usr`,
    'x=2; kill -9 $$',
    'echo $? $x $PWD; kill -USR1 $$',
    'exec true',
    'echo $x',
  ]);
  expect(stdout).toBe('137 1 /usr\ntrapped\n1\n');
  expect(stderr).toBe('fake-cmd: this line has a new shell, without what exec had opened (descriptor 7)\n');
});

test('what a line in its own container changes reaches the same shell', async () => {
  const { lines } = await serveWithBashrc();
  const { stdout, stderr } = await lines([
    'pid=$$ gone=1; exec 3>&1',
    'cmd --timeout 1h -- echo $(($$ == pid)) $gone; unset gone; f() { echo f; }; cd /usr',
    'echo $(($$ == pid)) "[$gone]" $PWD >&3; f',
  ]);
  expect([stdout, stderr]).toEqual(['0 1\n1 [] /usr\nf\n', '']);
});

test('output through a filter is whole before the next line, and a filter is no job', async () => {
  const { lines, work } = await serveWithBashrc();
  const { stdout, stderr } = await lines([
    'seq 3 | tee >(sleep 0.3; sort -r) >/dev/null',
    'exec > >(tee log)',
    'echo last',
  ]);
  expect([stdout, stderr]).toEqual(['3\n2\n1\nlast\n', '']);
  await expect.poll(() => readFileSync(join(work, 'log'), 'utf8')).toBe('last\n');
});

test("a job's output goes to its log and not into later lines", async () => {
  const { lines, client } = await serveWithBashrc();
  const { stdout } = await lines([
    '{ until [ -e go ]; do sleep 0.01; done; echo late; } &',
    'touch go; wait; echo own',
  ]);
  expect(stdout).toBe('own\n');
  const [{ id }] = JSON.parse((await client(['job', 'list', '--json'])).stdout);
  expect((await client(['job', 'logs', '-f', id])).stdout).toBe('late\n');
});

test('a timeout and an output cap are for each line, and spare the shell', async () => {
  const { lines } = await serveWithBashrc(undefined, ['--timeout', '2', '--max-output', '1k']);
  const { stdout, stderr } = await lines(['pid=$$; while :; do :; done', 'echo $?; yes >&2', 'echo $? $(($$ == pid))']);
  expect(stdout).toBe('124\n137 1\n');
  expect(stderr).toMatch(/timed out after 2[^]*output cap/);
});

test('the memory cap ends the shell, and the next line has the state', async () => {
  const { lines } = await serveWithBashrc(undefined, ['--memory', '64m']);
  const after = 'status=$?; sleep 0.5; echo $status $x';
  const { stdout, stderr } = await lines(['x=1', 'head -c 1G /dev/zero | tail', after, 'y=$(yes | head -c 1G)', after]);
  expect(stdout).toBe('137 1\n137 1\n');
  expect(stderr.match(/memory cap/g)).toHaveLength(2);
});

test('a lone export may take its time, and its value is not listed', async () => {
  const { lines } = await serveWithBashrc();
  const { stdout } = await lines(['export T=$(echo hush)', 'echo ${#T}', 'job list --all']);
  expect(stdout).toMatch(/^4\n[^]* export\n/);
  expect(stdout).not.toContain('hush');
});

test('a session whose folder was removed while it had no shell can only leave it', async () => {
  const { lines, work } = await serveWithBashrc();
  const { stdout, stderr } = await lines([
    'mkdir gone; cd gone',
    'rmdir $PWD; kill -9 $$',
    'touch x',
    'cd ..',
    'pwd; ls',
  ]);
  expect(stdout).toBe(`${work}\n`);
  expect(stderr).toMatch(/gone does not exist/);
});

test('an idle shell takes no place, and ends with its session, but its job goes on', async () => {
  const { share, terminal } = await atPrompt({ serverArgs: ['--max_cmds', '1'] });
  const [shell] = await terminal.run(`trap 'echo bye >bye' EXIT; echo $$`);
  expect((await share.client(['--', 'echo other'])).stdout).toBe('other\n');
  await terminal.run('{ until [ -e go ]; do sleep 0.01; done; echo late; } &');
  terminal.type('exit\r');
  await expect.poll(() => existsSync(`/proc/${shell}`)).toBe(false);
  expect(workFile(share, 'bye')).toBe('bye\n');
  writeFileSync(join(share.work, 'go'), '');
  const [{ id }] = JSON.parse((await share.client(['job', 'list', '--json'])).stdout);
  expect((await share.client(['job', 'logs', '-f', id])).stdout).toBe('late\n');
});

test("the server's ~/.bash_history stays as it is", async () => {
  const { lines, serverHome } = await serveWithBashrc(`HISTFILESIZE=5; PROMPT_COMMAND='history -a'`);
  const history = 'old\n'.repeat(2000);
  writeFileSync(join(serverHome, '.bash_history'), history);
  expect((await lines(['echo one', 'history | wc -l'])).stdout).toBe('one\n2\n');
  expect(readFileSync(join(serverHome, '.bash_history'), 'utf8')).toBe(history);
});

test("under a policy, a shell can't compute between lines", async (context) => {
  needsPrograms(context, 'bwrap');
  const team = makeTeam();
  const user = await team.authorized('user');
  await team.owner.startServer();
  const client = user.launchClient(['--keep-state']);
  // What `exec` puts behind the shell's stdout is part of the shell, and so stays.
  client.child.stdin.write('x=1; exec 3> >(while :; do :; done); echo set\n');
  await expect.poll(client.stdout).toBe('set\n');
  const wasKilled = async () => {
    client.child.stdin.write('sleep 0\n');
    await new Promise((resolve) => setTimeout(resolve, 4000));
    return client.stderr();
  };
  await expect.poll(wasKilled, { timeout: 90_000 }).toMatch(/has a new shell/);
  client.child.stdin.end('echo $x\n');
  expect((await client.done).stdout).toBe('set\n1\n');
});

test('the shell outlasts a broken session, and its state a restart of the server', async () => {
  const { share, terminal } = await atPrompt();
  const [shell] = await terminal.run('exec 3>file; x=1; echo $$');
  const sessions = join(share.dir, '.fake-cmd/sessions');
  for (const id of readdirSync(sessions)) rmSync(join(sessions, id), { recursive: true });
  await expect.poll(() => share.server.stdout().match(/ opened /g), { timeout: 60_000 }).toHaveLength(2);
  expect((await terminal.run('y=2; echo $$')).at(-1)).toBe(shell);
  await terminal.run('true');
  await terminal.run('ls-cmd');
  share.server.child.kill('SIGKILL');
  await share.server.done;
  await share.startServer();
  const told = await terminal.run('echo $x$y');
  expect(told.slice(-2)).toEqual([expect.stringMatching(/new shell, without what exec had opened/), '12']);
});

test('an image with bash has a live shell, with a terminal', async (context) => {
  skipFor(context, engineLack('podman'));
  const engine = await openEngine('podman');
  const share = makeShare();
  const config = join(share.base, 'config.yaml');
  const profiles = { image: { driver: 'podman', image: IMAGE, network: 'none' } };
  writeFileSync(config, JSON.stringify({ profiles }), { mode: 0o600 });
  await share.startServer(['--config', config], { env: engine.env });
  const terminal = clientTerminal(share);
  await terminal.run('profile image');
  await terminal.run('exec 3>file; mkdir sub; cd sub');
  terminal.type('echo up-$((1)); sleep 100\r');
  await terminal.waitFor('up-1');
  terminal.type(KEY.ctrl('c'));
  const line = '[ -t 0 ] && echo $PWD >&3; cat ../file; command -v job || echo absent';
  expect(await terminal.run(line)).toEqual(['/workspace/sub', 'absent']);
});

test.for(['strict', 'host'])('under %s the shell lasts too, and its background is no job', async (profile, context) => {
  needsPrograms(context, 'bwrap');
  const { lines, work } = await serveWithBashrc();
  const { stdout } = await lines([
    'mkdir sub; cd sub',
    `profile ${profile}`,
    'exec 3>file; sleep 20 &',
    'echo kept >&3; cat file; kill $! 2>/dev/null && echo lived || echo ended',
    'cd ..',
    'touch above',
  ]);
  expect(stdout).toMatch(new RegExp(`^kept\\n${profile === 'host' ? 'lived' : 'ended'}\\n`));
  expect((await lines(['job list --json'])).stdout).toBe('[]\n');
  expect(existsSync(join(work, 'above'))).toBe(true);
});
