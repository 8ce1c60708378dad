import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { FakeCmdError } from '../../protocol/errors.js';
import { loadPty } from '../sandbox/streams/terminal.js';

export const CLIENT_FILE = 'fake-cmd-client.mjs';
/** This module is bundled into dist/. */
const PACKAGE = fileURLToPath(new URL('..', import.meta.url));
const OF_PTY = /^(package\.json|LICENSE|lib\/.*(?<!\.test)\.js|build\/Release\/(pty\.node|spawn-helper))$/;

export type PackedFile = { path: string; executable?: boolean } & ({ source: string } | { text: string });

/** It needs no other program, unless it is reached through a link. The link's name is what makes a shim. */
function launcher(command: string): PackedFile {
  const text = `#!/bin/sh
self=$0
[ ! -L "$self" ] || self=$(readlink -f "$self")
case $self in */*) here=\${self%/*} ;; *) here=. ;; esac
node=node
[ ! -e "$here/node" ] || node=$here/node
${command.endsWith('client') ? 'FAKE_CMD_CALLED_AS=$0 ' : ''}exec "$node" "$here/lib/bin/${command}" "$@"
`;
  return { path: command, text, executable: true };
}

async function filesOf(folder: string, into: string, wanted: RegExp): Promise<PackedFile[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const paths = entries
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)));
  return paths
    .filter((path) => wanted.test(path))
    .sort()
    .map((path) => ({ path: `${into}/${path}`, source: join(folder, path), executable: path.endsWith('helper') }));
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
export async function packContents(withNode: boolean): Promise<{ files: PackedFile[]; notes: string[] }> {
  const notes: string[] = [];
  const hasPty = await loadPty().then(
    () => true,
    () => false,
  );
  if (!hasPty) notes.push('node-pty is not compiled here, so a server from this pack has no terminals');
  const pty = hasPty ? dirname(createRequire(import.meta.url).resolve('node-pty/package.json')) : undefined;
  const files: PackedFile[] = [
    launcher('fake-cmd-client'),
    launcher('fake-cmd-server'),
    { path: CLIENT_FILE, source: join(PACKAGE, 'dist', CLIENT_FILE), executable: true },
    { path: 'LICENSES.txt', source: join(PACKAGE, 'dist/LICENSES.txt') },
    ...['package.json', 'LICENSE'].map((name) => ({ path: `lib/${name}`, source: join(PACKAGE, name) })),
    ...(await filesOf(join(PACKAGE, 'bin'), 'lib/bin', /./)),
    ...(await filesOf(join(PACKAGE, 'dist'), 'lib/dist', /^(?!types\/)/)),
    ...(pty ? await filesOf(pty, 'lib/node_modules/node-pty', OF_PTY) : []),
    ...(withNode ? nodeFiles(notes) : []),
  ];
  return { files, notes };
}
