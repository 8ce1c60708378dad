import { randomBytes } from 'node:crypto';
import { mkdirSync, openSync, closeSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { argv, DRIVERS, everyProcessFile, line, MiB, open, runElsewhere } from './sandboxes.js';

describe.for(DRIVERS)('$driver', ({ driver, missing }) => {
  beforeEach(({ skip }) => skip(missing, `${driver} does not work here`));

  test('passes bytes exactly, with stdout and stderr apart', async () => {
    const { start } = await open(driver);
    const data = randomBytes(8 * MiB);
    const command = await start(line('cat /dev/stdin >/dev/stdout; printf x >/dev/stderr', { input: true }));
    command.stdin.end(data);
    const { bytes, stderr, status } = await command.done;
    expect([bytes.equals(data), stderr, status]).toEqual([true, 'x', 0]);
  });

  test('opens /dev/stdin after the input was closed, or with none', async () => {
    const { start, run, settings } = await open(driver);
    const command = await start(line('until [ -e go ]; do sleep 0.01; done; cat /dev/stdin', { input: true }));
    await new Promise((resolve) => command.stdin.on('close', resolve).end('early'));
    writeFileSync(join(settings.startFolder, 'go'), '');
    expect((await command.done).stdout).toBe('early');
    expect(await run(line('cat /dev/stdin'))).toMatchObject({ stdout: '', status: 0 });
  });

  test('gives any argv and variable exactly', async () => {
    const { run } = await open(driver);
    const word = fc.string({ unit: fc.constantFrom(...'\'"\\$`\n\r\t *~#;{}=-!é中😀\x01\x7fa') });
    const echoes = async (words, value) => {
      const script = 'printf "%s\\0" "$V" "$@"';
      const { stdout } = await run(argv(['sh', '-c', script, 'sh', ...words], { env: { V: value } }));
      expect(stdout.split('\0')).toEqual([value, ...words, '']);
    };
    await fc.assert(fc.asyncProperty(fc.array(word), word, echoes), { seed: 1, numRuns: 10 });
  });

  test('gives the environment as asked, and nothing of its own', async () => {
    const environment = { PATH: '/usr/bin:/bin', GONE: '1', 'BASH_FUNC_module%%': '() { echo loaded\n}', OPTIND: 'x' };
    const { run, settings } = await open(driver, { environment });
    const { stdout } = await run(argv(['env', '-0'], { env: { GONE: null, NEW: '' }, secrets: { TOKEN: 't' } }));
    const { GONE: _, ...kept } = environment;
    const expected = Object.entries({ ...kept, NEW: '', TOKEN: 't', PWD: settings.startFolder });
    // Where /bin/sh is bash, it adds these two.
    const seen = stdout.split('\0').filter((entry) => entry && !/^(SHLVL|_)=/.test(entry));
    expect(seen.sort()).toEqual(expected.map((entry) => entry.join('=')).sort());
    expect((await run(line('module'))).stdout).toBe('loaded\n');
  });

  test("keeps a command's text and variables from every process but its own", async () => {
    const { start } = await open(driver);
    const [word, value, secret] = [0, 1, 2].map(() => randomBytes(8).toString('hex'));
    const options = { input: true, env: { PATH: `/usr/bin:/bin:/${value}` }, secrets: { TOKEN: secret } };
    const command = await start(line(`echo up; read ${'v' + word}`, options));
    await expect.poll(command.output).toBe('up\n');
    const holders = (file, text) => everyProcessFile(file).filter((content) => content.includes(text)).length;
    expect([word, value, secret].map((text) => holders('cmdline', text))).toEqual([1, 0, 0]);
    expect([word, value, secret].map((text) => holders('environ', text))).toEqual([0, 1, 1]);
  });

  test('runs a line of 1 MiB, and refuses a longer one', async () => {
    const { run } = await open(driver);
    const text = "é'😀 $x\\".repeat(90_000);
    const long = `echo $# $0; cat <<'END'\n${text}\nEND\n#`;
    const padded = long + 'x'.repeat(MiB - Buffer.byteLength(long));
    const { stdout } = await run({ command: { kind: 'line', line: padded, shell: 'bash' } });
    expect(stdout === `0 bash\n${text}\n`).toBe(true);
    await expect(run(line(`${padded}x`))).rejects.toThrow('the limit is 1 MiB');
  });

  test('uses bash, the shell that is named, or the login shell', async () => {
    const { run, start } = await open(driver, { environment: { PATH: process.env.PATH, SHELL: '/bin/bash' } });
    expect((await run(line('echo $0'))).stdout).toMatch(/\/bash\n$/);
    expect((await run({ command: { kind: 'line', line: 'echo $0', shell: 'sh' } })).stdout).toBe('sh\n');
    const login = await start({ command: { kind: 'login' }, input: true });
    login.stdin.end('shopt -q login_shell && echo is-login');
    expect((await login.done).stdout).toContain('is-login');
  });

  test('ends as a shell would, and tells a signal from its status', async () => {
    const { run } = await open(driver);
    expect(await run(line('exit 130'))).toMatchObject({ reason: 'exited', exitCode: 130, signal: null, status: 130 });
    for (const [signal, status] of Object.entries({ SIGINT: 130, SIGKILL: 137, SIGSEGV: 139, SIGPIPE: 141 })) {
      const ending = await run(line(`ulimit -c 0; kill -s ${signal} $$`));
      expect(ending).toMatchObject({ reason: 'signal', exitCode: null, signal, status, stderr: '' });
    }
    expect(await run(argv(['no-such-program']))).toMatchObject({
      status: 127,
      stderr: expect.stringContaining('no-such-program'),
    });
    expect(await run(argv(['/etc/passwd']))).toMatchObject({ status: 126 });
    expect(await run(line('-x'))).toMatchObject({ status: 127 });
  });

  test('starts in the folder asked for, and refuses one that is not there', async () => {
    const { run, sandbox, settings } = await open(driver);
    mkdirSync(join(settings.startFolder, "it's here"));
    symlinkSync("it's here", join(settings.startFolder, '-link'));
    expect((await run(line('pwd', { cwd: '-link' }))).stdout).toBe(`${settings.startFolder}/-link\n`);
    for (const attempt of [sandbox.check, sandbox.start]) {
      await expect(attempt(line('true', { cwd: 'gone' }))).rejects.toThrow(/working folder .*\/gone does not exist/);
      await expect(attempt(line('true', { cwd: '/etc/passwd' }))).rejects.toThrow('is not a folder');
    }
  });

  test('leaks no descriptor, and leaves no signal ignored or blocked', async () => {
    const { run, start } = await open(driver);
    await start(line('sleep 100', { terminal: { columns: 80, rows: 24, term: 'xterm', echo: true } }));
    expect((await run(argv(['ls', '/proc/self/fd']))).stdout).toBe('0\n1\n2\n3\n');
    const { stdout } = await run(argv(['grep', '-E', '^Sig(Ign|Blk)', '/proc/self/status']));
    expect(stdout).toMatch(/^SigBlk:\s0+\nSigIgn:\s0+\n$/);
  });

  test('passes on no descriptor that the server inherited', async () => {
    const stray = openSync('/dev/null', 'r');
    const stdio = ['pipe', 'pipe', 'pipe', ...Array(97).fill('ignore'), stray];
    const [, { stdout }] = await runElsewhere(driver, [argv(['ls', '/proc/self/fd'])], { stdio }).results();
    closeSync(stray);
    expect(stdout).toBe('0\n1\n2\n3\n');
  });

  test('runs many at once, and keeps no descriptor of theirs or of a refused one', async () => {
    const descriptors = () => readdirSync('/proc/self/fd').length;
    const before = descriptors();
    const { run, sandbox } = await open(driver);
    const numbers = Array.from({ length: 20 }, (_, index) => `${index}`);
    const endings = await Promise.all(numbers.map((number) => run(argv(['printf', number], { input: true }))));
    expect(endings.map(({ stdout }) => stdout)).toEqual(numbers);
    await expect(run(line('true', { cwd: 'gone', input: true }))).rejects.toThrow('does not exist');
    await sandbox.close();
    await expect.poll(descriptors).toBeLessThanOrEqual(before);
  });
});
