import { existsSync, readFileSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FakeCmdError } from '../../../common/errors.js';
import { COMPILED_PTY } from '../../sandbox/streams/pty-binding.js';

export const CLIENT_FILE = 'fake-cmd-client.mjs';
/** This module is bundled into dist/. */
const PACKAGE = fileURLToPath(new URL('..', import.meta.url));

export type PackedFile = { path: string; executable?: boolean } & ({ source: string } | { text: string });

/** What the server's command does in sh before it starts Node. A launcher starts Node itself, so it has to do the same. */
function serverPreamble(): string {
  const lines = readFileSync(join(PACKAGE, 'bin/fake-cmd-server'), 'utf8').match(/(?<=^':' \/\/; )(?!exec ).*\n/gm);
  return lines?.join('') ?? '';
}

/**
 * A script that starts the pack's Node, or else PATH's, as it must on macOS, which /System/Library shows. It passes on
 * the name it was called by, which a shim needs.
 */
function launcher(command: string): PackedFile {
  const text = `#!/bin/sh
self=$0
[ ! -L "$self" ] || self=$(readlink -f "$self")
case $self in */*) here=\${self%/*} ;; *) here=. ;; esac
node=node
[ ! -e "$here/node" ] || [ -d /System/Library ] || node=$here/node
${command.endsWith('server') ? serverPreamble() : ''}${command.endsWith('client') ? 'FAKE_CMD_CALLED_AS=$0 ' : ''}exec "$node" "$here/lib/bin/${command}" "$@"
`;
  return { path: command, text, executable: true };
}

/** For Windows. It starts a node.exe that was put beside it, or else PATH's, and never one in the current folder. */
function batchLauncher(command: string): PackedFile {
  const text = `@echo off
setlocal
set NoDefaultCurrentDirectoryInExePath=1
set "FAKE_CMD_NODE=node.exe"
if exist "%~dp0node.exe" set "FAKE_CMD_NODE=%~dp0node.exe"
"%FAKE_CMD_NODE%" "%~dp0lib\\bin\\${command}" %*
exit /b %errorlevel%
`;
  // Samba lets Windows run a file only if it has the execute bit.
  return { path: `${command}.cmd`, text: text.replaceAll('\n', '\r\n'), executable: true };
}

async function filesOf(folder: string, into: string, wanted: RegExp): Promise<PackedFile[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const paths = entries
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)));
  return paths
    .filter((path) => wanted.test(path))
    .sort()
    .map((path) => ({ path: `${into}/${path}`, source: join(folder, path), executable: path === 'libexec/job' }));
}

function nodeFiles(notes: string[]): PackedFile[] {
  if ((process.config.variables as Record<string, unknown>)['node_shared']) {
    throw new FakeCmdError(
      'failed',
      `${process.execPath} is only a stub for a shared library, so a copy would not run\nRun pack with a Node from nodejs.org.`,
    );
  }
  const places = ['NODE-LICENSE.txt', '../LICENSE', '../share/doc/nodejs/copyright', '../share/doc/node/LICENSE'];
  const licence = places.map((place) => join(dirname(process.execPath), place)).find((path) => existsSync(path));
  if (!licence) notes.push("Node's licence was not found beside it; add it before you pass the pack on");
  return [
    { path: 'node', source: process.execPath, executable: true },
    ...(licence ? [{ path: 'NODE-LICENSE.txt', source: licence }] : []),
  ];
}

/** What goes into a pack, and what its maker should know. */
export async function packContents(withNode = false): Promise<{ files: PackedFile[]; notes: string[] }> {
  const notes: string[] = [];
  const compiledPty = `dist/pty/${COMPILED_PTY}`;
  const files: PackedFile[] = [
    ...['fake-cmd-client', 'fake-cmd-server', 'fake-cmd-ssh'].flatMap((name) => [launcher(name), batchLauncher(name)]),
    { path: CLIENT_FILE, source: join(PACKAGE, 'dist', CLIENT_FILE), executable: true },
    { path: 'LICENSES.txt', source: join(PACKAGE, 'dist/LICENSES.txt') },
    ...['package.json', 'LICENSE'].map((name) => ({ path: `lib/${name}`, source: join(PACKAGE, name) })),
    ...(await filesOf(join(PACKAGE, 'bin'), 'lib/bin', /./)),
    // The bytecode is for this host's Node. The client makes its own on the other.
    ...(await filesOf(join(PACKAGE, 'dist'), 'lib/dist', /^(?!types\/|pty\/node_modules\/|.*\.bytecode$)/)),
    ...(existsSync(join(PACKAGE, compiledPty))
      ? [{ path: `lib/${compiledPty}`, source: join(PACKAGE, compiledPty) }]
      : []),
    ...(withNode ? nodeFiles(notes) : []),
  ];
  return { files, notes };
}
