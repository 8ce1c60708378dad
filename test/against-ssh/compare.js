// Runs each case on every side, and compares the output, the statuses and the files that are left.
//
// A case is {name, run, gives}, and may have:
//   run      a line, a list of lines, or a function of a `Visit`
//   gives    all that it writes to stdout, as text or a pattern, so that it can't pass by failing alike on both sides
//   status   that of its last command, if not 0
//   errors   a pattern for its stderr
//   leaves   {name: pattern} for the mode and owner of files
//   says     a pattern for what the client adds to stderr; without it the client must add nothing
//   files    {name: text} to start with
//   varying  a pattern for the files whose bytes differ from run to run
//   needs    programs
//   differs  {row, gives, status, errors, leaves}: its entry in docs/ssh-differences.md, and what fake-cmd does instead
//
// Through the proxy, the differences of LIKE_SSHD are gone, and the others are as for fake-cmd.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  chownSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { launch } from '../support/commands.js';
import { forSuite } from '../support/lifetime.js';
import { needs, skipFor } from '../support/needs.js';
import { openTerminal } from '../support/terminal.js';
import { comparisonLack, PATH, SECOND_GROUP, startSides } from './sides.js';

const CLIENT_LINE = /fake-cmd-client: .*\n?/g;

export const LIKE_SSHD = [
  'Plain `&`',
  'Late output',
  'Other processes',
  '`~/.bashrc`',
  '`$SSH_CONNECTION`',
  'A client that is ended',
  'Death by a signal',
];

function filesLeft(folder, varying, owners) {
  const describe = (name) => {
    const path = join(folder, name);
    const stats = lstatSync(path);
    const facts = `${stats.mode.toString(8)} ${owners ? `${stats.uid}:${stats.gid}` : ''}`;
    if (stats.isSymbolicLink()) return `${facts} -> ${readlinkSync(path)}`;
    if (!stats.isFile() || varying?.test(name)) return facts;
    return `${facts} ${stats.nlink} ${createHash('sha256').update(readFileSync(path)).digest('hex')}`;
  };
  const namesIn = (within) =>
    readdirSync(join(folder, within), { withFileTypes: true }).flatMap((entry) => {
      const name = join(within, entry.name);
      return entry.isDirectory() ? [name, ...namesIn(name)] : name;
    });
  return Object.fromEntries(namesIn('').map((name) => [name, describe(name)]));
}

/** One case on one side, in a folder of its own. All that it runs is recorded. */
class Visit {
  steps = [];
  /** What the client itself wrote. */
  said = '';
  hadTerminal = false;

  constructor(side, { base, owner }, name, files = {}) {
    this.side = side;
    this.name = name;
    this.folder = join(side.home, name);
    this.localFolder = join(base, 'client', `${side.name}-${name}`);
    for (const folder of [this.folder, this.localFolder]) {
      mkdirSync(folder);
      chownSync(folder, ...owner);
    }
    for (const [file, text] of Object.entries(files)) {
      writeFileSync(join(this.folder, file), text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
      chownSync(join(this.folder, file), ...owner);
    }
  }

  #record({ status, stdout, stderr }) {
    this.said += stderr.match(CLIENT_LINE)?.join('') ?? '';
    this.steps.push({ status, stdout, stderr: stderr.replace(CLIENT_LINE, '') });
  }

  #argv(line, flags) {
    this.hadTerminal ||= flags.includes('-t');
    return this.side.argv(`cd ${this.name}; ${line}`, flags);
  }

  /** `flags` are fake-cmd's. ssh gets only `-t`. With `atHome`, no `cd` is put before the line. */
  async run(line, { input = '', flags = [], atHome = false } = {}) {
    const [file, ...args] = atHome ? this.side.argv(line, flags) : this.#argv(line, flags);
    this.#record(await launch(file, args, { ...this.side.options, input }).done);
  }

  /**
   * Runs a script on the client's machine. `$RSH` is ssh or what stands for it, `$VIA` makes scp and sftp use that, and
   * `$THERE` is the case's folder.
   */
  async local(script) {
    const { onClient, rsh, toolFlags } = this.side;
    const variables = [`RSH=${rsh.join(' ')}`, `VIA=${toolFlags.join(' ')}`, `THERE=${this.name}`];
    this.#record(await onClient('env', '-C', this.localFolder, ...variables, 'bash', '--norc', '-ec', script).done);
  }

  /** Runs a line in a terminal, in which `act` types. What is on the screen at the end counts as its stdout. */
  async terminal(line, act, modes = '') {
    // node-pty sets eol to 255, which ssh's protocol can't carry.
    // The shell stays, because node-pty may drop the last output of a program that has exited.
    const script = `stty eol undef eol2 undef ${modes}; "$@"; printf '\\n(status %s)' $?; read -r end`;
    const terminal = openTerminal('sh', ['-c', script, 'sh', ...this.#argv(line, ['-t'])], this.side.options);
    await act?.(terminal);
    await terminal.waitFor(/\(status \d+\)$/);
    const [, screen, status] = /^([^]*)\(status (\d+)\)$/.exec(terminal.text());
    const stderr = screen.match(CLIENT_LINE)?.join('') ?? '';
    this.#record({ status: Number(status), stdout: screen.replace(CLIENT_LINE, '').trimEnd(), stderr });
  }

  /** Closes the terminal's window once the line has printed `ready`. */
  async hangUp(line) {
    const [file, ...args] = this.#argv(line, ['-t']);
    const terminal = openTerminal(file, args, this.side.options);
    await terminal.waitFor('ready');
    process.kill(terminal.pid, 'SIGHUP');
    await terminal.exited;
  }

  /** Types lines at fake-cmd's prompt, or at that of an interactive bash. What each line prints counts as its stdout. */
  async prompt(...lines) {
    const [file, ...args] = this.side.interactive;
    this.hadTerminal = true;
    const terminal = openTerminal(file, args, { ...this.side.options, columns: 200, rows: 100 });
    const prompt = /\[(ssh|fake_cmd share)\]\$$/;
    const shownAfter = async (count) => {
      await expect.poll(() => terminal.lines().slice(count).at(-1) ?? '').toMatch(prompt);
      // fake-cmd's prompt shows a failure's status.
      return terminal
        .lines()
        .slice(count, -1)
        .filter((line) => !/^\[exit \d+\]$/.test(line));
    };
    await shownAfter(0);
    for (const line of [`cd ${this.name}`, ...lines]) {
      const count = terminal.lines().length;
      terminal.type(`${line}\r`);
      const shown = (await shownAfter(count)).map((text) => `${text}\n`).join('');
      this.#record({
        status: 0,
        stdout: shown.replace(CLIENT_LINE, ''),
        stderr: shown.match(CLIENT_LINE)?.join('') ?? '',
      });
    }
  }

  /** Gives a file to root, and lets only the user's second group at it, as with a lab's data. */
  giveToSecondGroup(name) {
    const path = join(this.folder, name);
    chownSync(path, 0, SECOND_GROUP);
    chmodSync(path, lstatSync(path).isDirectory() ? 0o2770 : 0o660);
  }

  /** Makes a file for which a process is waiting. */
  touch(name) {
    writeFileSync(join(this.folder, name), '');
  }

  async appears(name) {
    await vi.waitFor(() => lstatSync(join(this.folder, name)), { timeout: 30_000, interval: 20 });
  }
}

async function play(visit, { run, varying }) {
  if (typeof run === 'function') await run(visit);
  else for (const line of [run].flat()) await visit.run(line);
  const { steps, said, folder, localFolder } = visit;
  return { steps, said, files: filesLeft(folder, varying, true), localFiles: filesLeft(localFolder, varying, false) };
}

function expectOutcome(side, { steps, files: left }, { gives, status = 0, errors = /^/, leaves = {} }) {
  const all = (stream) => steps.map((step) => step[stream]).join('');
  const context = `${side} wrote to stderr: ${all('stderr')}`;
  const exactly = (text) => new RegExp(`^${text.replace(/[^\w\s]/g, '\\$&')}$`);
  expect(all('stdout'), context).toMatch(gives instanceof RegExp ? gives : exactly(gives));
  expect(steps.at(-1).status, context).toBe(status);
  expect(all('stderr'), context).toMatch(errors);
  for (const [name, facts] of Object.entries(leaves)) expect(left[name], context).toMatch(facts);
}

const expectAlike = (one, other) => expect(one).toEqual(other);
const expectUnlike = (one, other) => expect(one).not.toEqual(other);

/** The programs must be where an ordinary user finds them. */
function lackOf(programs = []) {
  const absent = programs.find((name) => spawnSync('/bin/sh', ['-c', `command -v ${name}`], { env: { PATH } }).status);
  return absent && `${absent} is not installed`;
}

export function compare(cases) {
  if (!needs(comparisonLack())) return;
  const machines = forSuite(startSides);
  for (const [index, one] of cases.entries()) {
    // oxlint-disable-next-line vitest/valid-title -- each case has its name
    test(one.name, async (context) => {
      skipFor(context, lackOf(one.needs));
      const visits = machines.sides.map((side) => new Visit(side, machines, `case-${index}`, one.files));
      const [ssh, fakeCmd, proxy] = await Promise.all(visits.map((visit) => play(visit, one)));
      expectOutcome('ssh', ssh, one);
      expectOutcome('fake-cmd', fakeCmd, one.differs ?? one);
      expect(fakeCmd.said).toMatch(one.says ?? /^$/);
      (one.differs ? expectUnlike : expectAlike)({ ...fakeCmd, said: '' }, ssh);
      const differs = LIKE_SSHD.includes(one.differs?.row) ? undefined : one.differs;
      expectOutcome('the proxy', proxy, differs ?? one);
      // Only a person at a terminal is told of the job that a command's background has become.
      expect(proxy.said).toMatch((differs && one.says) ?? (visits.at(-1).hadTerminal ? /^$|goes on as job/ : /^$/));
      (differs ? expectUnlike : expectAlike)({ ...proxy, said: '' }, ssh);
    });
  }
}
