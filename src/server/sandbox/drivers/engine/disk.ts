import { existsSync, realpathSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { FakeCmdError } from '../../../../protocol/errors.js';
import { printable } from '../../../../protocol/printable.js';

/** The whole disk that holds a folder: the kernel throttles no partition. */
export async function diskOf(folder: string): Promise<string> {
  const { dev } = await stat(folder);
  const link = `/sys/dev/block/${(dev >> 8) & 0xfff}:${(dev & 0xff) | ((dev >>> 12) & 0xfff00)}`;
  if (!existsSync(link)) {
    throw new FakeCmdError('refused', `disk limits can't be enforced: ${printable(folder)} is not on a local disk`);
  }
  const device = realpathSync(link);
  return `/dev/${basename(existsSync(`${device}/partition`) ? dirname(device) : device)}`;
}
