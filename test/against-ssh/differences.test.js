// The known differences: each case asserts what ssh does, what fake-cmd does instead, and the hint.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/commands.js';
import { compare } from './compare.js';

const plainBackground = (name, ending) => ({
  name,
  needs: ['flock'],
  run: [`exec 9>lock; flock 9; sleep 99 &>log ${ending}`, 'flock -n lock echo ended || echo running'],
  gives: 'running\n',
  differs: { row: 'Plain `&`', gives: 'ended\n' },
  says: /ended with it; to keep it, use nohup/,
});
/** `line` gets the case's folder, which has a file of the second group. */
const withLabFile = (line) => async (side) => {
  await side.run('echo x >f');
  side.giveToSecondGroup('f');
  await side.run(line(side.name), { atHome: true });
};
/** `lose` starts ./work and ends its client. Only on the side where the command should go on is it told to finish. */
const losingClient = (name, lose, goesOn) => ({
  name,
  files: {
    work: `#!/bin/bash
      end() { echo "$1" >result; touch done; exit; }
      trap 'end "hung up"' HUP; echo ready; until [ -e go ]; do sleep 0.05; done; end finished`,
  },
  async run(side) {
    await lose(side);
    if ((side.side.name === 'fake-cmd') === (goesOn === 'fake-cmd')) side.touch('go');
    await side.appears('done');
    await side.run('cat result');
  },
  gives: goesOn === 'ssh' ? 'finished\n' : 'hung up\n',
  differs: { row: 'A client that is ended', gives: goesOn === 'ssh' ? 'hung up\n' : 'finished\n' },
});
const OTHERS = /saw only its own processes.*--pid host/;
const ONE_GROUP = /any group but your primary one.*--profile host/;

const CASES = [
  losingClient('a terminal that is closed', (side) => side.hangUp('./work'), 'fake-cmd'),
  losingClient(
    'a client without a terminal that is killed',
    (side) =>
      side.local('coproc { exec $RSH host "cd $THERE; ./work" 2>/dev/null; }; read -r <&"$COPROC"; kill $!; wait'),
    'ssh',
  ),
  plainBackground('a background command with its output in a file', '&'),
  plainBackground('the word disown as an argument', '& : disown'),
  {
    ...plainBackground('disown inside a script'),
    files: { script: 'sleep 99 &>log & disown' },
    run: ['exec 9>lock; flock 9; bash script', 'flock -n lock echo ended || echo running'],
  },
  {
    name: 'the output of nohup',
    run: `nohup sh -c 'sleep 1.5; echo late' &`,
    gives: 'late\n',
    differs: { row: 'Late output', gives: '' },
    says: /see job logs/,
  },
  {
    name: 'kill with a pid file',
    varying: /pid/,
    run: ['nohup sleep 99 &>log & echo $! >pid', 'kill $(<pid)'],
    gives: '',
    differs: { row: 'Other processes', gives: '', status: 1, errors: /No such process/ },
    says: OTHERS,
  },
  {
    name: 'pgrep',
    needs: ['pgrep'],
    run: ['nohup sleep 98 &>log &', `pgrep -cxf 'sleep 98'`],
    gives: '1\n',
    differs: { row: 'Other processes', gives: '0\n', status: 1 },
    says: OTHERS,
  },
  {
    name: 'a function of ~/.bashrc',
    run: 'module load gcc',
    gives: '',
    differs: { row: '`~/.bashrc`', gives: '', status: 127, errors: /module: command not found/ },
    says: /only the prompt and shell read ~\/.bashrc/,
  },
  {
    name: 'a forwarded agent',
    run: 'ssh-add -l',
    gives: 'The agent has no identities.\n',
    status: 1,
    differs: { row: 'Agent', gives: '', status: 2, errors: /Could not open/ },
    says: /agent is not forwarded/,
  },
  {
    name: 'chgrp',
    run: 'touch f; chgrp lab f',
    gives: '',
    differs: { row: 'Second group', gives: '', status: 1, errors: /Invalid argument/ },
    says: ONE_GROUP,
  },
  {
    name: 'rsync -a',
    needs: ['rsync'],
    run: withLabFile((folder) => `rsync -a ${folder}/f ${folder}/g`),
    gives: '',
    differs: { row: 'Second group', gives: '', status: 23, errors: /chgrp/ },
    says: ONE_GROUP,
  },
  {
    name: 'cp -a',
    run: withLabFile((folder) => `cp -a ${folder}/f ${folder}/g`),
    gives: '',
    leaves: { g: /^\d+ 60900:60901 / },
    differs: { row: 'Second group', gives: '', leaves: { g: /^\d+ 60900:60900 / } },
    says: ONE_GROUP,
  },
  {
    name: 'sg',
    needs: ['sg'],
    run: `sg lab 'id -gn'`,
    gives: 'lab\n',
    differs: { row: 'Setuid programs', gives: '', status: 1, errors: /setg/ },
    says: /no new privileges.*--profile host/,
  },
  {
    name: 'a write to /usr',
    run: 'touch /usr/new',
    gives: '',
    status: 1,
    errors: /Permission denied/,
    differs: { row: 'System folders', gives: '', status: 1, errors: /Read-only/ },
    says: /read-only.*--profile host/,
  },
  {
    name: 'a queue for the next command',
    needs: ['ipcmk'],
    run: ['ipcmk -Q | tr -dc 0-9 >id', 'ipcrm -q $(<id)'],
    gives: '',
    differs: { row: 'System V IPC', gives: '', status: 1, errors: /invalid id/ },
    says: /IPC objects of its own/,
  },
  {
    name: "the owner of root's files, and id",
    run: 'stat -c %u /usr; id -G',
    gives: '0\n60900 60901\n',
    differs: { row: 'Owners', gives: '65534\n60900 65534\n' },
  },
  {
    name: "a check of a folder's owner",
    run: `[ $(stat -c %u /usr) = 0 ] || { echo '/usr must be owned by root' >&2; exit 1; }`,
    gives: '',
    differs: { row: 'Owners', gives: '', status: 1, errors: /must be owned/ },
    says: /as nobody's.*--profile host/,
  },
  {
    name: "ssh's variables",
    run: 'echo ${SSH_CONNECTION:+set}',
    gives: 'set\n',
    differs: { row: '`$SSH_CONNECTION`', gives: '\n' },
    says: /SSH_CONNECTION does not describe this client/,
  },
  {
    name: 'a command that SIGTERM ends',
    run: 'kill $$',
    gives: '',
    status: 255,
    differs: { row: 'Death by a signal', gives: '', status: 143 },
  },
];

compare([
  ...CASES,
  {
    name: '--profile host has none of the differences of the user namespace',
    needs: ['sg'],
    run: (side) =>
      side.run(`touch f; chgrp lab f; cp -a f g; sg lab 'id -gn'; stat -c %u /usr`, { flags: ['--profile', 'host'] }),
    gives: 'lab\n0\n',
  },
]);

test('the docs list each difference, and say which have a hint', () => {
  const parts = readFileSync(join(ROOT, 'docs/ssh-differences.md'), 'utf8').split('## Without a hint');
  const listed = parts.flatMap((part, index) =>
    [...part.matchAll(/^- \*\*(.*?)\.\*\*/gm)].map(([, subject]) => `${subject}: ${index === 0 ? 'yes' : 'no'}`),
  );
  const hasHint = (row) => CASES.some(({ differs, says }) => differs.row === row && says);
  const rows = CASES.map(({ differs: { row } }) => `${row}: ${hasHint(row) ? 'yes' : 'no'}`);
  expect(new Set(listed)).toEqual(new Set(rows));
});
