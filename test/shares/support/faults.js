// What can go wrong with the guest's share. Each fault is undone by the end of the test.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { KIND } from './hosts.js';

/** A slow fault has one kind of share to itself. */
export function onlyOn(kind, skip) {
  skip(KIND !== kind && !process.env.EVERY_FAULT, `slow, so it runs on ${kind}; --every-fault runs it here`);
}

function undoneAtEnd(undo) {
  onTestFinished(undo);
  return undo;
}

/** Gives the function that connects the host again. */
export function cutOff(host) {
  const set = (state) => void execFileSync('ip', ['link', 'set', `to-${host}`, state]);
  set('down');
  return undoneAtEnd(() => set('up'));
}

/** Gives the function that makes room again. */
export function fillShare() {
  const [large, rest] = ['/mnt/export/filler', '/mnt/export/filler-rest'];
  const { bfree, bsize } = statfsSync('/mnt/export');
  // Both end with "no space left".
  spawnSync('fallocate', ['-l', String(bfree * bsize), large]);
  spawnSync('dd', ['if=/dev/zero', `of=${rest}`, 'bs=4k', 'conv=fsync']);
  return undoneAtEnd(() => [large, rest].forEach((file) => rmSync(file, { force: true })));
}

/** The environment of a host whose date is off. File times stay the file server's, as they do on a real share. */
export function clockOff(days) {
  const library = readdirSync('/usr/lib')
    .map((folder) => `/usr/lib/${folder}/faketime/libfaketimeMT.so.1`)
    .find(existsSync);
  if (!library) throw new Error('libfaketime is missing: run test/shares/guest/install');
  const FAKETIME = `${days > 0 ? '+' : ''}${days}d`;
  return { LD_PRELOAD: library, FAKETIME, FAKETIME_DONT_FAKE_MONOTONIC: '1', NO_FAKE_STAT: '1' };
}

const LAST = 1_000_000;
const digest = (text) => `${text.length} bytes, ${createHash('sha1').update(text).digest('hex')}`;

/** A shell line that begins to count, and after `hurry` goes on with more than a server holds in memory. */
export const COUNT = `seq 99; until [ -e hurry ]; do [ -d "$PWD" ] || exit 99; sleep 2; done; seq 100 ${LAST}`;
export const hurry = (far) => writeFileSync(join(far.home, 'hurry'), '');

/** A client's result in a form that is short enough to compare, and what that is for the whole of `COUNT`. */
export const outcome = ({ status, stdout }) => ({ status, output: digest(stdout) });
export const wholeCount = () => ({ status: 0, output: digest(execFileSync('seq', [LAST], { maxBuffer: 2 ** 24 })) });
