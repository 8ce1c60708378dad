import { crc32 } from 'node:zlib';

export const HEADER = 16;
export const LARGEST_PAYLOAD = 260 * 1024;
/** Four such records fit the largest read wherever they begin, so that little is read twice. */
export const STREAM_PAYLOAD = 254 * 1024;
const CHUNK_SIZES = [64 * 1024, 2 ** 20];
const LARGEST_CHUNK = 8 * 2 ** 20;
const PADDING = Buffer.alloc(HEADER);

/** `next` closes a chunk and announces the one after it. `end` closes the log. */
const KINDS = [undefined, 'data', 'next', 'end'] as const;
export type RecordKind = NonNullable<(typeof KINDS)[number]>;

/** A place in a log. Sequence numbers start again in each chunk, so that reading can begin at any. */
export interface Position {
  chunk: number;
  offset: number;
  sequence: number;
}

export function chunkName(log: string, chunk: number): string {
  return `${log}.${chunk}`;
}

/** The numbers of a log's chunks among a folder's names, in order. */
export function chunksAmong(log: string, names: string[]): number[] {
  const numbers = names.filter((name) => name.startsWith(`${log}.`)).map((name) => name.slice(log.length + 1));
  return numbers
    .filter((number) => /^\d{1,9}$/.test(number))
    .map(Number)
    .sort((a, b) => a - b);
}

export function chunkSize(chunk: number): number {
  return CHUNK_SIZES[chunk] ?? LARGEST_CHUNK;
}

/** Records are padded so that no header lies across two sectors. */
export function recordSize(payloadBytes: number): number {
  return HEADER + Math.ceil(payloadBytes / HEADER) * HEADER;
}

export function byteLength(parts: Buffer[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

function checkOf(chunk: number, header: Buffer, payload: Buffer[]): number {
  const start = crc32(header.subarray(0, 12), chunk);
  // Given an empty buffer, zlib may answer with its initial value.
  return payload.reduce((check, part) => (part.length > 0 ? crc32(part, check) : check), start);
}

/** `opensBatch` promises that every earlier record was flushed before this one was written. */
export function encodeRecord(at: Position, kind: RecordKind, opensBatch: boolean, payload: Buffer[]): Buffer[] {
  const length = byteLength(payload);
  const header = Buffer.allocUnsafe(HEADER).fill(0);
  header.writeUInt32LE(length, 0);
  header.writeUInt32LE(at.sequence, 4);
  header[8] = KINDS.indexOf(kind);
  header[9] = Number(opensBatch);
  header.writeUInt32LE(checkOf(at.chunk, header, payload), 12);
  // An empty part would cost a system call of its own.
  return [header, ...payload, PADDING.subarray(0, recordSize(length) - HEADER - length)].filter(
    (part) => part.length > 0,
  );
}

export type Decoded =
  | { kind: RecordKind; sequence: number; opensBatch: boolean; payload: Buffer; size: number }
  /** The record goes on past the bytes given. */
  | { kind: 'short'; size: number }
  /** Nothing is written here yet. */
  | { kind: 'blank' }
  /** Half written, or damaged. */
  | { kind: 'invalid' };

export function decodeRecord(chunk: number, bytes: Buffer): Decoded {
  if (bytes.length < HEADER) return { kind: 'short', size: HEADER };
  if (PADDING.compare(bytes, 0, HEADER) === 0) return { kind: 'blank' };
  const length = bytes.readUInt32LE(0);
  const kind = KINDS[bytes.readUInt8(8)];
  if (!kind || length > LARGEST_PAYLOAD) return { kind: 'invalid' };
  const size = recordSize(length);
  if (bytes.length < size) return { kind: 'short', size };
  const payload = bytes.subarray(HEADER, HEADER + length);
  if (checkOf(chunk, bytes, [payload]) !== bytes.readUInt32LE(12)) return { kind: 'invalid' };
  return { kind, sequence: bytes.readUInt32LE(4), opensBatch: bytes[9] === 1, payload, size };
}
