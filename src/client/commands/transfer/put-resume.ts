import { encodeBytes } from '../../../common/raw-bytes.js';
import { RESUMABLE_BYTES, type Entry } from './entries.js';
import type { Exchange } from './exchange.js';
import { stagedMode, type Sending } from './put-archive.js';
import type { RemoteStage } from './put-delivery.js';
import { Source } from './source.js';

/** Completes a file that an earlier attempt began, if that is worth it, and then counts it among the `resumed`. */
export async function resumeFile(remote: Exchange, entry: Entry, stage: RemoteStage, sending: Sending): Promise<void> {
  const { hash, progress, keepsHoles, resumed, changed } = sending;
  const { path, size, mtime } = entry;
  const part = stage.earlier.get(path);
  if (part?.kind !== 'file') return;
  const whole = part.size === size && part.mtime === mtime && part.mode === stagedMode(entry);
  if (!whole && (part.size < RESUMABLE_BYTES || part.size > size)) return;
  const source = await Source.open(entry.source);
  try {
    if (source.info.size !== size || source.info.mtime !== mtime) return;
    progress.phase = 'checking what an earlier try has sent';
    const before = hash.copy();
    for await (const _data of source.read([0, part.size], hash)) remote.signal.throwIfAborted();
    resumed.add(entry);
    progress.resumed += part.size;
    const input = async function* (): AsyncGenerator<Buffer> {
      progress.phase = undefined;
      yield Buffer.from(
        `${[...encodeBytes(path)].map((byte) => `\\0${byte.toString(8).padStart(3, '0')}`).join('')}\n`,
      );
      yield* progress.counting(source.read([part.size, size], hash));
    };
    const args = [stage.path, String(part.size), stagedMode(entry).toString(8), String(mtime)];
    const step = entry.sparse && keepsHoles ? 'put: resume sparse' : 'put: resume';
    if (!whole) await remote.run(step, { args, input: input() });
    if (!(await source.wasReadWhole(before, hash))) changed.add(entry);
  } finally {
    await source.close();
  }
}
