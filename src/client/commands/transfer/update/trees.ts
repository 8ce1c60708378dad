// The same questions about this host's files and the server's, so that one comparison serves `put` and `get`.
import { createHash } from 'node:crypto';
import { ignore } from '../../../../common/async.js';
import { FakeCmdError } from '../../../../common/errors.js';
import { exactNames, exactPath } from '../../../../common/exact-system.js';
import { mapAhead } from '../../../../common/map-ahead.js';
import { parseStatLines, type FileInfo } from '../entries.js';
import { nameList, type Exchange } from '../exchange.js';
import { SMALL_FILE_BYTES, quickInfo, readSmallFile } from '../local-disk.js';
import { FILES_AT_ONCE, hashStart, linkTarget } from '../local-files.js';
import { isPlainName, parseSums, unexpected } from '../remote-files.js';

/** Paths are absolute. Each answer is in the order of its question. */
export interface Tree {
  /** Undefined for what is not there, or can't be looked at. */
  stat(paths: string[]): Promise<(FileInfo | undefined)[]>;
  /** What each folder holds, with names for paths. Rejects if any of it can't be read. */
  list(folders: string[]): Promise<FileInfo[][]>;
  /** The SHA-256 of each file, and the target of each link. Undefined for what can't be read. */
  contents(files: Pick<FileInfo, 'path' | 'kind' | 'size'>[]): Promise<(string | undefined)[]>;
  /** One SHA-256 of these small files, one after another. Undefined if any can't be read. */
  sum(files: Pick<FileInfo, 'path' | 'size'>[]): Promise<string | undefined>;
}

async function mapAll<T, R>(items: T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for await (const result of mapAhead(items, FILES_AT_ONCE, work)) results.push(result);
  return results;
}

export function localTree(signal: AbortSignal, onDisk: boolean): Tree {
  const digestOf = async (path: string, size: number): Promise<string> => {
    const hash = createHash('sha256');
    const small = size <= SMALL_FILE_BYTES && (await readSmallFile(path, onDisk));
    if (small) hash.update(small.data);
    else await hashStart(path, size, hash, signal);
    signal.throwIfAborted();
    return hash.digest('hex');
  };
  return {
    stat: (paths) => mapAll(paths, (path) => quickInfo(path, onDisk).catch(ignore)),
    list: (folders) =>
      mapAll(folders, async (folder) =>
        mapAll(await exactNames(exactPath(folder)), async (name) => ({
          ...(await quickInfo(`${folder}/${name}`, onDisk)),
          path: name,
        })),
      ),
    contents: (files) =>
      mapAll(files, ({ path, kind, size }) =>
        (kind === 'link' ? linkTarget(path) : digestOf(path, size)).catch(() => void signal.throwIfAborted()),
      ),
    async sum(files) {
      const hash = createHash('sha256');
      const read = mapAhead(files, FILES_AT_ONCE, async ({ path, size }) => {
        const small = await readSmallFile(path, onDisk).catch(ignore);
        return small?.data.length === size ? small.data : undefined;
      });
      for await (const data of read) {
        signal.throwIfAborted();
        if (!data) return undefined;
        hash.update(data);
      }
      return hash.digest('hex');
    },
  };
}

/** The steps start in the root folder. */
const remoteName = (path: string): string => `./${path}`;

export function remoteTree(remote: Exchange): Tree {
  const ask = async (step: Parameters<Exchange['run']>[0], names: string[], mayFail = false): Promise<string> =>
    names.length === 0 ? '' : (await remote.run(step, { input: [nameList(names)], mayFail })).output;
  return {
    async stat(paths) {
      const names = paths.map(remoteName);
      const found = new Map(parseStatLines(await ask('tree: stat', names)).map((info) => [info.path, info]));
      return names.map((name) => found.get(name));
    },

    async list(folders) {
      const names = folders.map((folder) => `${remoteName(folder)}/.`);
      const held = new Map(names.map((name) => [name, new Map<string, FileInfo>()]));
      for (const info of parseStatLines(await ask('tree: list', [...held.keys()]))) {
        const cut = info.path.lastIndexOf('/');
        const [siblings, name] = [held.get(info.path.slice(0, cut)), info.path.slice(cut + 1)];
        if (!siblings || !isPlainName(name) || siblings.has(name)) throw unexpected(info.path);
        siblings.set(name, { ...info, path: name });
      }
      return names.map((name) => [...(held.get(name)?.values() ?? [])]);
    },

    async sum(files) {
      const input = [nameList(files.map(({ path }) => remoteName(path)))];
      const { output, stderr } = await remote.run('tree: sum', { input, mayFail: true });
      return stderr === '' ? /^[0-9a-f]{64}/.exec(output)?.[0] : undefined;
    },

    async contents(files) {
      const namesOf = (kind: FileInfo['kind']): string[] =>
        files.filter((file) => file.kind === kind).map(({ path }) => remoteName(path));
      const [plain, links] = [namesOf('file'), namesOf('link')];
      const [summed, read] = await Promise.all([ask('get: sum', plain, true), ask('tree: targets', links)]);
      const [found, targets] = [parseSums(summed), read.split('\0').slice(1)];
      if (targets.length !== links.length) throw new FakeCmdError('failed', "the server's list of links is cut short");
      for (const [index, name] of links.entries()) found.set(name, targets[index]?.slice(0, -1) || undefined);
      return files.map(({ path }) => found.get(remoteName(path)));
    },
  };
}
