// A segment is one file with the next bytes of one direction of a session. It is written once, and read only when whole.
import { crc32 } from 'node:zlib';
import { byteLength } from '../log/record.js';

const MAGIC = 'fcs1';
const HEADER = 12;
/** rclone uploads a file of up to 5 MiB to S3 as one part. */
export const LARGEST_PAYLOAD = 5 * 2 ** 20 - 4096;
const NAME = /^([0-9a-f]{16})\.(\d{1,12})\.(\d{1,7})$/;

/** What a segment's name says. The length is there because a mount may show a stale size. */
export interface SegmentName {
  session: string;
  number: number;
  length: number;
}

export interface SegmentFlags {
  /** No segment follows. */
  isLast: boolean;
  /** The writer sees new files only when its doorbell is rung. */
  wantsRings: boolean;
  /** The writer rings only for its first segment, so the reader has to look for the others by itself. */
  ringsOnce: boolean;
}

export interface Segment extends SegmentFlags {
  payload: Buffer;
}

const FLAGS = ['isLast', 'wantsRings', 'ringsOnce'] as const;

export function segmentName({ session, number, length }: SegmentName): string {
  return `${session}.${number}.${length}`;
}

/** Undefined for any other file, such as a synchroniser's temporary file or conflict copy. */
export function parseSegmentName(name: string): SegmentName | undefined {
  const [, session, number, length] = NAME.exec(name.toLowerCase()) ?? [];
  if (!session || Number(length) > LARGEST_PAYLOAD) return undefined;
  return { session, number: Number(number), length: Number(length) };
}

export function fileSize({ length }: SegmentName): number {
  return HEADER + length;
}

/** The name counts too, so that a file which was copied to another name is not taken. */
function checksumOf(name: SegmentName, header: Buffer, payload: Buffer[]): number {
  const start = crc32(header.subarray(0, 8), crc32(segmentName(name)));
  return payload.reduce((check, part) => (part.length > 0 ? crc32(part, check) : check), start);
}

export function encodeSegment(
  session: string,
  number: number,
  flags: SegmentFlags,
  payload: Buffer[],
): { name: string; parts: Buffer[] } {
  const name = { session, number, length: byteLength(payload) };
  const header = Buffer.alloc(HEADER);
  header.write(MAGIC);
  header[4] = FLAGS.reduce((bits, flag, bit) => bits | (Number(flags[flag]) << bit), 0);
  header.writeUInt32LE(checksumOf(name, header, payload), 8);
  return { name: segmentName(name), parts: [header, ...payload] };
}

/** Undefined while the file is not whole. */
export function decodeSegment(name: SegmentName, file: Buffer): Segment | undefined {
  if (file.length < fileSize(name) || file.toString('latin1', 0, 4) !== MAGIC) return undefined;
  const payload = file.subarray(HEADER, fileSize(name));
  if (file.readUInt32LE(8) !== checksumOf(name, file, [payload])) return undefined;
  const [isLast = false, wantsRings = false, ringsOnce = false] = FLAGS.map(
    (_, bit) => (file.readUInt8(4) & (1 << bit)) > 0,
  );
  return { payload, isLast, wantsRings, ringsOnce };
}
