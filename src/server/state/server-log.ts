// The file that a server's log is kept in, and reading it from a cursor.
import { open, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { errorCode } from '../../common/errors.js';
import { LOG_WINDOW_BYTES, type LogCursor } from '../../protocol/messages/server-requests.js';
import { RotatingFile } from './rotating-file.js';

const ROTATION = { fileBytes: 10 * 2 ** 20, keptFiles: 3 };
const NEWLINE = 0x0a;
/** The cursor of a log that has no file yet. */
const NO_FILE = '';

export interface LogPage {
  lines: string[];
  cursor: LogCursor;
  skipped: boolean;
}

interface OpenFile {
  handle: FileHandle;
  inode: string;
  size: number;
}

export function logPath(state: string): string {
  return join(state, 'server.log');
}

export function openLogFile(state: string): RotatingFile {
  return new RotatingFile(logPath(state), ROTATION);
}

async function bytesOf({ handle }: OpenFile, from: number, to: number): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.alloc(to - from), 0, to - from, from);
  return buffer.subarray(0, bytesRead);
}

function linesOf(bytes: Buffer): string[] {
  return bytes.toString().split('\n').slice(0, -1);
}

/** `files` are newest first. Just after a rotation, most of the newest lines are in the second. */
async function newestLines(files: OpenFile[]): Promise<LogPage> {
  const [newest] = files;
  if (!newest) return { lines: [], cursor: { file: NO_FILE, offset: 0 }, skipped: false };
  const parts: Buffer[] = [];
  let room = LOG_WINDOW_BYTES;
  for (const file of files) {
    const length = Math.min(room, file.size);
    parts.unshift(await bytesOf(file, file.size - length, file.size));
    room -= length;
  }
  const bytes = Buffer.concat(parts);
  const skipped = files.reduce((sum, { size }) => sum + size, 0) > LOG_WINDOW_BYTES;
  const unfinished = bytes.length - bytes.lastIndexOf(NEWLINE) - 1;
  const cursor = { file: newest.inode, offset: Math.max(newest.size - unfinished, 0) };
  return { lines: linesOf(bytes).slice(skipped ? 1 : 0), cursor, skipped };
}

async function linesAfter(files: OpenFile[], cursor: LogCursor): Promise<LogPage> {
  const index = files.findIndex(({ inode, size }) => inode === cursor.file && size >= cursor.offset);
  const [file, newer] = [files[index], files[index - 1]];
  if (!file) {
    const page = await newestLines(files);
    return { ...page, skipped: page.skipped || cursor.file !== NO_FILE };
  }
  const bytes = await bytesOf(file, cursor.offset, Math.min(file.size, cursor.offset + LOG_WINDOW_BYTES));
  const whole = bytes.lastIndexOf(NEWLINE) + 1;
  // No server writes a line that long, but a crash of the machine can leave a run of zeros.
  const skipped = whole === 0 && bytes.length === LOG_WINDOW_BYTES;
  if (whole === 0 && !skipped && newer) return linesAfter(files, { file: newer.inode, offset: 0 });
  return {
    lines: linesOf(bytes),
    cursor: { ...cursor, offset: cursor.offset + (skipped ? bytes.length : whole) },
    skipped,
  };
}

/** At most LOG_WINDOW_BYTES of whole lines: those after the cursor, or without one the newest. */
export async function readLog(state: string, cursor?: LogCursor): Promise<LogPage> {
  const handles: FileHandle[] = [];
  const files: OpenFile[] = [];
  try {
    for (let age = 0; age <= ROTATION.keptFiles; age++) {
      const handle = await open(logPath(state) + (age ? `.${age}` : '')).catch((error: unknown) => {
        if (errorCode(error) !== 'ENOENT') throw error;
      });
      if (!handle) continue;
      handles.push(handle);
      const { ino, size } = await handle.stat({ bigint: true });
      // A rotation during this loop shows one file under two names.
      if (!files.some(({ inode }) => inode === String(ino)))
        files.push({ handle, inode: String(ino), size: Number(size) });
    }
    return await (cursor ? linesAfter(files, cursor) : newestLines(files));
  } finally {
    await Promise.all(handles.map((handle) => handle.close()));
  }
}
