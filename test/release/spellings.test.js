// Every option of each release, in each way that it could be written. A row here is never changed or removed.
import { describe, expect, test } from 'vitest';
import { parseWithOptions } from '../../src/client/cli/client-options.js';
import { findCommand } from '../../src/client/commands/table.js';
import { checkOperands, parseOptions } from '../../src/common/command-line.js';
import { parseArguments } from '../../src/server/cli/arguments.js';

const LIMITS = `--memory 1g, --memory-swap 2g, --cpus .5, --cpu-shares 2, --cpuset-cpus 0-3, --pids-limit 7, --read-bps 1k,
  --write-bps 1k, --read-iops 3, --write-iops 4, --timeout 2h, --idle-timeout 90, --max-output 1m`;
const JOB = `--exec sh, --reader none, --cwd a, --env A=b, --unset A, --secret PATH, --profile strict, --image debian,
  --volume a:b, --gpus all, --network none, ${LIMITS}`;

/** The ways to write `-n --long-name value`, whose short form and value may be absent. */
function spellingsOf(option) {
  const [, short, name, value] = /^(?:(-\w) )?--(\S+)(?: (\S+))?$/.exec(option);
  const longs = [`--${name}`, `--${name.replaceAll('-', '_')}`];
  if (value === undefined) return [...longs, ...(short ? [short] : [])].map((word) => [word]);
  const shorts = short ? [[short, value], [short + value]] : [];
  return [...longs.flatMap((long) => [[long, value], [`${long}=${value}`]]), ...shorts];
}

/** Each option must make a difference to what `parse` gives, and the same one however it is written. */
async function expectAccepted(options, parse) {
  const without = await parse([]);
  for (const option of options.split(/,\s+/)) {
    const [first, ...others] = await Promise.all(spellingsOf(option).map(parse));
    expect(first, option).not.toEqual(without);
    for (const other of others) expect(other, option).toEqual(first);
  }
}

describe('fake-cmd-server', () => {
  const invocation = async (argv) => (await parseArguments(argv, {})).invocation;

  test.for([
    [
      '',
      `--daemon, --config a, --max-cmds 3, --driver host, --profile strict, --trust-folder, --drop, --allow-forward,
       --users-folder /a, --keep-output 1m, --keep-time 1d, --keep-finished 5, --keep-session 1h, ${LIMITS}`,
    ],
    ['doctor', '--image debian, --config a, --json, --driver host'],
    ['status', '--json, --max-cmds 3'],
    ['stop', '--keep-jobs'],
    ['pack', '--with-node'],
    ['authorize', '--name status, --role admin, --policy a, --config a, --json'],
    ['audit', '-f --follow, --json'],
  ])('DIR %s takes its options in any position', async ([command, options]) => {
    const name = command ? [command] : [];
    await expectAccepted(options, async (words) => {
      const last = await invocation(['DIR', ...name, ...words]);
      expect(await invocation(['DIR', ...words, ...name])).toEqual(last);
      expect(await invocation([...words, 'DIR', ...name])).toEqual(last);
      return last;
    });
  });

  test('takes operands after --', async () => {
    expect(await invocation(['--', '-dir'])).toMatchObject({ dir: '-dir' });
    expect(await invocation(['DIR', 'revoke', '--', '--a_b'])).toMatchObject({ operands: ['--a_b'] });
  });
});

describe('fake-cmd-client', () => {
  test.for([
    ['-- true', `--id-prefix a, --wait 5, -t --pty, --encoding gbk, --all, -h --help, -V --version, ${JOB}`],
    ['-t -- true', '-T --no-pty'],
    ['-t -- true', '--predict never, --pid host, --shm-size 1g'],
    ['--all -- true', '--batch-size 2, --delay 1, --retry 1, --json'],
    ['--rsh host true', JOB],
    ['sid', `--server-key SHA256:${'A'.repeat(43)}`],
  ])('takes options before and after DIR, with %s', async ([rest, options]) => {
    await expectAccepted(options, async (words) => {
      const after = await parseWithOptions(['DIR', ...words, ...rest.split(' ')]);
      expect(await parseWithOptions([...words, 'DIR', ...rest.split(' ')])).toEqual(after);
      return after;
    });
  });

  test.for(spellingsOf('--keep-state'))('takes %s before and after DIR', async ([word]) => {
    for (const words of [
      ['DIR', word],
      [word, 'DIR'],
    ])
      expect((await parseWithOptions(words)).task).toEqual({ kind: 'prompt', keepState: true });
  });

  test('takes a lone - for the script on stdin', async () => {
    expect((await parseWithOptions(['DIR', '-'])).task.kind).toBe('prompt');
  });

  const withJson = `ls-session, ls-cmd, ls-back, sid, key, doctor, ls-server-version, ls-client-version, job status a,
    job wait a, job rm a b, forward 1, forward list, workflow list, workflow status a, workflow stop a`;

  test.for([
    ['cmd', `--encoding gbk, --platform unix, ${JOB}`],
    ['shell', `--encoding gbk, ${JOB}`],
    ['inter', `--kill-disabled, --writer pty, --encoding gbk, ${JOB}`],
    ['pexpect', `--kill-disabled, --echo, --encoding gbk, ${JOB}`],
    ['job start', `--name a, --at +1h, -t --pty, --kill-disabled, --json, ${JOB}`],
    ['job list', '-a --all, --json'],
    ['job logs a', '-f --follow, -n --tail 0, --encoding gbk'],
    ['job attach a', '--encoding gbk'],
    ['job stop a b', '--grace 0, --json'],
    ['workflow run a', '-d --detach, --json'],
    ['forward 1', '--network backend'],
    ['put a b c', '--profile host, --json'],
    ['get a b', '--profile host, --json'],
    ['server_shutdown', '--yes'],
    ...withJson.split(/,\s+/).map((line) => [line, '--json']),
  ])('%s takes its options', async ([line, options]) => {
    const command = findCommand(line.split(' '));
    const operands = line.split(' ').slice(command.name.split(' ').length);
    await expectAccepted(options, (words) => {
      const parsed = parseOptions([...words, ...operands], command.options, '');
      checkOperands(command, parsed.operands);
      return parsed;
    });
  });
});
