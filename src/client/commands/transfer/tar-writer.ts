// Writes GNU tar's format. tar-stream is not used for this, since it can only write names that are UTF-8.
import { encodeBytes } from '../../../common/raw-bytes.js';
import type { Extent } from './holes.js';

const BLOCK = 512;
const NAME_BYTES = 100;
/** How many extents of a sparse file fit in its header, and in each block after it. */
const EXTENTS_IN_HEADER = 4;
const EXTENTS_IN_BLOCK = 21;
const TYPE_FLAGS = { file: '0', hardLink: '1', link: '2', folder: '5', sparse: 'S', longName: 'L', longTarget: 'K' };

export interface Member {
  name: string;
  type: keyof typeof TYPE_FLAGS;
  mode?: number;
  size?: number;
  mtime?: number;
  target?: string;
  /** For `sparse`: the file's whole size and its extents. `size` is then the sum of those, which is what follows. */
  layout?: { size: number; extents: Extent[] };
}

export const END_OF_ARCHIVE = Buffer.alloc(2 * BLOCK);

/** What follows content of that size. */
export function padding(size: number): Buffer {
  return Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);
}

/** Octal if it fits, and otherwise binary, which a set first bit announces. */
function writeNumber(block: Buffer, offset: number, width: number, value: number): void {
  if (value >= 0 && value < 8 ** (width - 1))
    return void block.write(value.toString(8).padStart(width - 1, '0'), offset);
  block.fill(value < 0 ? 0xff : 0, offset, offset + width).writeBigInt64BE(BigInt(value), offset + width - 8);
  block[offset] = value < 0 ? 0xff : 0x80;
}

/** Writes the first `most` extents, and after them a flag that says whether a block with more follows. */
function writeExtents(block: Buffer, offset: number, extents: Extent[], most: number): Buffer {
  for (const [index, [start, end]] of extents.slice(0, most).entries()) {
    writeNumber(block, offset + 24 * index, 12, start);
    writeNumber(block, offset + 24 * index + 12, 12, end - start);
  }
  block[offset + 24 * most] = Number(extents.length > most);
  return block;
}

function furtherExtents(extents: Extent[]): Buffer[] {
  const blocks: Buffer[] = [];
  for (let from = EXTENTS_IN_HEADER; from < extents.length; from += EXTENTS_IN_BLOCK)
    blocks.push(
      writeExtents(Buffer.alloc(BLOCK), 0, extents.slice(from, from + EXTENTS_IN_BLOCK + 1), EXTENTS_IN_BLOCK),
    );
  return blocks;
}

function headerBlock({ name, type, mode = 0o600, size = 0, mtime = 1, target = '', layout }: Member): Buffer {
  const block = Buffer.alloc(BLOCK);
  encodeBytes(name).copy(block, 0, 0, NAME_BYTES);
  writeNumber(block, 100, 8, mode);
  writeNumber(block, 108, 8, 0); // owner
  writeNumber(block, 116, 8, 0); // group
  writeNumber(block, 124, 12, size);
  writeNumber(block, 136, 12, mtime);
  block.write(TYPE_FLAGS[type], 156);
  encodeBytes(target).copy(block, 157, 0, NAME_BYTES);
  block.write('ustar  ', 257);
  if (layout) {
    writeExtents(block, 386, layout.extents, EXTENTS_IN_HEADER);
    writeNumber(block, 483, 12, layout.size);
  }
  // The checksum's own field counts as spaces.
  const checksum = block.fill(' ', 148, 156).reduce((sum, byte) => sum + byte, 0);
  block.write(`${checksum.toString(8).padStart(6, '0')}\0`, 148);
  return block;
}

/** A whole member, whose content is at hand. */
export function memberOf(name: string, content: Buffer, type: Member['type'] = 'file'): Buffer {
  return Buffer.concat([headerBlock({ name, type, size: content.length }), content, padding(content.length)]);
}

export function header(member: Member): Buffer {
  const long = (text: string, type: Member['type']): Buffer[] =>
    encodeBytes(text).length < NAME_BYTES ? [] : [memberOf('././@LongLink', encodeBytes(`${text}\0`), type)];
  return Buffer.concat([
    ...long(member.target ?? '', 'longTarget'),
    ...long(member.name, 'longName'),
    headerBlock(member),
    ...furtherExtents(member.layout?.extents ?? []),
  ]);
}
