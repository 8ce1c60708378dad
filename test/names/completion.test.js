import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { CLIENT_FLAGS } from '../../src/client/commands/client-flags.js';
import { TABLE } from '../../src/client/commands/table.js';
import { SERVER_FLAGS } from '../../src/server/cli/flags.js';
import { SUBCOMMANDS } from '../../src/server/cli/table.js';
import { makeShare, ROOT } from '../support/commands.js';
import { needsPrograms } from '../support/needs.js';
import { KEY, openTerminal } from '../support/terminal.js';
import { writeNames } from './support.js';

const COMPLETIONS = join(ROOT, 'dist/completions');

/** What is typed before Tab, and the line after it. */
const CASES = [
  ['fake-cmd-client gp', 'fake-cmd-client gpu-box'],
  ['fake-cmd-client --wait 5 gp', 'fake-cmd-client --wait 5 gpu-box'],
  ['fake-cmd-client mou', 'fake-cmd-client mount/'],
  ['fake-cmd-client ls-n', 'fake-cmd-client ls-names'],
  ['fake-cmd-client dashb', 'fake-cmd-client dashb'],
  ['fake-cmd-client forget gp', 'fake-cmd-client forget gpu-box'],
  ['fake-cmd-client help job att', 'fake-cmd-client help job attach'],
  ['fake-cmd-client gpu-box dashb', 'fake-cmd-client gpu-box dashboard'],
  ['fake-cmd-client a:b --env A=1 --pids_limit 9 job att', 'fake-cmd-client a:b --env A=1 --pids_limit 9 job attach'],
  ['fake-cmd-client job logs --fol', 'fake-cmd-client job logs --follow'],
  ['fake-cmd-client d --predict nev', 'fake-cmd-client d --predict never'],
  ['fake-cmd-client d --predict=nev', 'fake-cmd-client d --predict=never'],
  ['fake-cmd-client d --apply-cgroups not', 'fake-cmd-client d --apply-cgroups notes\\ 1.txt'],
  ['fake-cmd-client d put not', 'fake-cmd-client d put notes\\ 1.txt'],
  ['fake-cmd-client d -- dashb', 'fake-cmd-client d -- dashb'],
  ['fake-cmd-client d ls dashb', 'fake-cmd-client d ls dashb'],
  ['fake-cmd-server mount --dae', 'fake-cmd-server mount --daemon'],
  ['fake-cmd-server mount stop --keep-j', 'fake-cmd-server mount stop --keep-jobs'],
  ['fake-cmd-server gp', 'fake-cmd-server gp'],
  ['fake-cmd-ssh -o A=b gp', 'fake-cmd-ssh -o A=b gpu-box'],
];

const ZSH = 'PS1="> "; bindkey -e; unsetopt auto_remove_slash; autoload -U compinit; compinit -u -D';
const FISH = 'function fish_prompt; echo "> "; end; set fish_greeting; set fish_autosuggestion_enabled 0';
const SHELLS = [
  ['bash', 'its output', ['--norc'], 'PS1="> "; source <(fake-cmd-client --completion bash)'],
  ['zsh', 'its output', ['-f'], `${ZSH}; source <(fake-cmd-client --completion zsh)`],
  ['zsh', 'fpath', ['-f'], `fpath+=(${COMPLETIONS}); ${ZSH}`],
  ['fish', 'its output', ['--no-config'], `${FISH}; fake-cmd-client --completion fish | source`],
];

describe.for(SHELLS)('%s, from %s', ([shell, , args, setUp]) => {
  test('completes names, folders, commands, options and their values', async (context) => {
    needsPrograms(context, shell);
    const share = makeShare();
    writeNames(share, 'names:\n  gpu-box: /mnt/shared\n');
    mkdirSync(join(share.work, 'mount'));
    writeFileSync(join(share.work, 'notes 1.txt'), '');
    const env = { ...share.clientEnv, PATH: `${join(ROOT, 'bin')}:${process.env.PATH}` };
    const terminal = openTerminal(shell, args, { cwd: share.work, env, columns: 200 });
    const enter = async (line, mark) => {
      terminal.type(`${line}; echo ${mark}-is"-done"\r`);
      await terminal.waitFor(new RegExp(`${mark}-is-done\\n>$`));
    };
    // The % is drawn once Tab has been dealt with.
    const afterTab = async (typed) => {
      terminal.type(`${typed}\t%`);
      await expect.poll(() => terminal.lines().at(-1)).toMatch(/^> .*%$/);
      const line = terminal.lines().at(-1).slice(2, -1).trimEnd();
      terminal.type(KEY.ctrl('u'));
      await terminal.waitForLastLine('>');
      return line;
    };
    await enter(setUp, 'set-up');
    for (const [typed, completed] of CASES) expect(await afterTab(typed)).toBe(completed);
    await enter('export FAKE_CMD_DIR=/mnt/shared', 'export');
    expect(await afterTab('fake-cmd-client dashb')).toBe('fake-cmd-client dashboard');
  });
});

const optionNames = ({ options = [], takes }) => (takes === 'shell-words' ? [] : options.map(({ long }) => long));

test('bash is offered every command of both tables, and each of its options', (context) => {
  needsPrograms(context, 'bash');
  const offered = (current, words) => {
    const script = 'source "$0"; candidates=(); _fake_cmd_candidates "$@"; printf "%s\\n" "${candidates[@]%%:*}"';
    const args = ['-c', script, join(COMPLETIONS, 'fake-cmd.bash'), current, ...words];
    return execFileSync('bash', args, { encoding: 'utf8' }).split('\n');
  };
  for (const [program, table] of [
    ['fake-cmd-client', TABLE.filter(({ promptOnly }) => !promptOnly)],
    ['fake-cmd-server', SUBCOMMANDS],
  ])
    for (const entry of table) {
      const words = entry.name.split(' ');
      expect(offered('', [program, 'DIR', ...words.slice(0, -1)])).toContain(words.at(-1));
      expect(offered('-', [program, 'DIR', ...words])).toEqual(expect.arrayContaining(optionNames(entry)));
    }
});

test.for([
  ['fake-cmd-client', TABLE, CLIENT_FLAGS],
  ['fake-cmd-server', SUBCOMMANDS, SERVER_FLAGS],
  ['fake-cmd-ssh', [], [{ term: '-W localhost:PORT', description: 'join stdin and stdout to a port there' }]],
])('man shows %s with no warning, and with every command and option', ([program, table, flags], context) => {
  needsPrograms(context, 'man', 'groff');
  const page = `dist/man/${program}.1`;
  expect(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).man).toContain(page);
  const env = { PATH: process.env.PATH, LANG: 'C.UTF-8', MANWIDTH: '80' };
  const { stdout, stderr } = spawnSync('man', ['--warnings', '-l', join(ROOT, page)], { env, encoding: 'utf8' });
  const wanted = [
    ...table.flatMap((entry) => [entry.name, entry.summary, ...optionNames(entry)]),
    ...flags.filter(({ hidden }) => !hidden).map(({ term, description }) => `${term} ${description}`),
  ];
  const text = stdout.replace(/\s+/g, ' ');
  expect([stderr, wanted.filter((words) => !text.includes(words))]).toEqual(['', []]);
});
