// Each detached job has a socket in a private folder, on which its keeper answers any server.
import { lstat, mkdir, rm } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { ignore } from '../../../common/async.js';
import { Folder } from '../../../protocol/share/folder.js';

export async function openSockets(sockets: string): Promise<Folder> {
  await mkdir(sockets, { recursive: true, mode: 0o700 });
  return Folder.open(sockets);
}

/** A socket's path may be only 107 bytes long, so it is reached through a descriptor of its folder. */
export function atSocket<T>(sockets: Folder, job: string, use: (path: string) => Promise<T>): Promise<T> {
  return sockets.at(`${job}.sock`, (path) => use(String(path)));
}

export async function withSocketPath<T>(sockets: string, job: string, use: (path: string) => Promise<T>): Promise<T> {
  const folder = await openSockets(sockets);
  return atSocket(folder, job, use).finally(() => folder.close());
}

export function hasSocket(sockets: string, job: string): Promise<boolean> {
  return withSocketPath(sockets, job, lstat).then(Boolean, () => false);
}

/** For one whose keeper has died. */
export function removeSocket(sockets: string, job: string): Promise<void> {
  return withSocketPath(sockets, job, rm).catch(ignore);
}

/** Resolves once all that was written has been sent, or the socket has closed. */
export async function endSocket(socket: Socket | undefined): Promise<void> {
  if (socket?.writable) await new Promise((resolve) => socket.once('close', resolve).end(() => resolve(undefined)));
}
