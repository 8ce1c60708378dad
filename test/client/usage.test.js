import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { helpFor } from '../../src/client/commands/help.js';
import { TABLE } from '../../src/client/commands/table.js';
import { suggest } from '../../src/common/spelling.js';
import { parseArguments } from '../../src/server/cli/arguments.js';
import { SUBCOMMANDS } from '../../src/server/cli/table.js';
import { CLIENT, launch, makeShare, ROOT, SERVER } from '../support/commands.js';

const tooWide = (text) => text.split('\n').filter((line) => line.length > 80);
const serverHelp = async (...words) => (await parseArguments(['DIR', ...words], {})).print;

describe.each([
  ['fake-cmd-client', CLIENT, ['job', 'list'], 'doctor'],
  ['fake-cmd-server', SERVER, ['status'], 'stop'],
])('%s, with no server', (program, file, listing, command) => {
  const run = (share, args) => launch(file, args, { env: share.clientEnv, cwd: share.work, input: '' }).done;

  test('words a mistake as the other command does', async () => {
    const share = makeShare();
    for (const [args, cause] of [
      [[], 'name the shared folder'],
      [[command], `name the shared folder first: ${program} DIR ${command}`],
      [[share.dir, '--memroy=hush'], 'there is no option --memroy; did you mean --memory?'],
      [[share.dir, '--pids_limit'], '--pids-limit needs a value: --pids-limit N'],
      [[share.dir, '--memory', '2X'], '--memory: expected a size such as 512m, 2G or 1.5GiB, got "2X"'],
      [[share.dir, ...listing, '--json=1'], '--json takes no value'],
      [[share.dir, ...listing, 'more'], `${listing.join(' ')} does not take "more"`],
    ]) {
      const { status, stdout, stderr } = await run(share, args);
      expect([status, stdout, stderr.split('\n')[0]]).toEqual([2, '', `${program}: ${cause}`]);
    }
  });

  test("takes a folder that has a command's name", async () => {
    const share = makeShare();
    mkdirSync(join(share.work, command));
    const { stdout, stderr } = await run(share, [command, ...listing]);
    expect(stdout + stderr).toMatch(/no server is running|not running/);
  });

  test('has help that fits the screen, and the same for -h as for help', async () => {
    const share = makeShare();
    expect(tooWide((await run(share, ['--help'])).stdout)).toEqual([]);
    const { stdout } = await run(share, [share.dir, 'help', ...listing]);
    expect(stdout).toContain(`${listing.join(' ')} [OPTIONS]\n`);
    expect((await run(share, [share.dir, ...listing, '-h'])).stdout).toBe(stdout);
  });
});

test("the client's own commands are explained with no server", async () => {
  const share = makeShare();
  for (const [line, status, text] of [
    ['cd -h', 0, 'Usage: cd [FOLDER]'],
    ['forward -h', 0, 'forward close'],
    ['job help', 0, 'job attach'],
    ['help jbo', 2, 'did you mean job?'],
    ['job lst', 2, 'there is no command "job lst"; did you mean list?'],
    ['put a', 2, 'put needs LOCAL... REMOTE'],
    ['cmd --memory 2X -- true', 2, 'expected a size'],
  ]) {
    const result = await share.client([line]);
    expect([result.status, result.stdout + result.stderr]).toEqual([status, expect.stringContaining(text)]);
  }
});

test("each command's help fits the screen, and the docs name each of its options", async () => {
  const pages = [...readFileSync(join(ROOT, 'README.md'), 'utf8').matchAll(/\]\((docs\/[\w-]+\.md)/g)];
  const docs = pages.map(([, page]) => readFileSync(join(ROOT, page), 'utf8')).join('\n');
  const helps = [
    ...TABLE.map(helpFor),
    await serverHelp('-h'),
    ...(await Promise.all(SUBCOMMANDS.map(({ name }) => serverHelp(name, '-h')))),
  ].join('\n');
  expect(tooWide(helps)).toEqual([]);
  const options = [...helps.matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)].map(([, option]) => option);
  expect(options).toContain('--max_cmds');
  expect(options.filter((option) => !docs.includes(option))).toEqual([]);
});

test.for([
  ['stirct', ['standard', 'strict'], 'did you mean strict?'],
  ['complted', ['FAILED', 'COMPLETED'], 'did you mean COMPLETED?'],
  ['bubble', ['host', 'bubblewrap'], 'did you mean bubblewrap?'],
  ['nope', ['strict', 'host'], 'expected one of strict, host'],
  ['z', ['a'], 'expected a'],
])('%s is taken for a slip only if it is close', ([name, valid, text]) => {
  expect(suggest(name, valid)).toBe(text);
});
