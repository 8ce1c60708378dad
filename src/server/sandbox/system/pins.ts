// A launcher mounts by name, and a running command may swap a checked folder for a link before it does. So each source
// is held open from before the launch, and the finished container is compared with it before it gets its command.
import { type FileHandle, open, readlink } from 'node:fs/promises';
import { FakeCmdError } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/printable.js';
import { readField } from './kernel-files.js';
import { readMounts } from './mounts.js';

/** Opens a place without reading it, whatever kind of file it is. */
const O_PATH = 0o10000000;

interface Bind {
  /** A real path. */
  source: string;
  target: string;
}

function changed({ source }: Bind): FakeCmdError {
  return new FakeCmdError(
    'refused',
    `${printable(source)} was moved or replaced while the container started\nTry again.`,
  );
}

async function isMountedAt(pid: number, target: string, pin: FileHandle): Promise<boolean> {
  const inside = await open(`/proc/${pid}/root${target}`, O_PATH);
  try {
    const [expected, found] = await Promise.all([pin.stat({ bigint: true }), inside.stat({ bigint: true })]);
    const mountId = readField(`/proc/self/fdinfo/${inside.fd}`, 'mnt_id');
    const mount = readMounts(pid).find(({ id }) => id === mountId);
    return expected.dev === found.dev && expected.ino === found.ino && mount?.point === target;
  } finally {
    await inside.close();
  }
}

/** `launch` makes the container, and gives `verify` a process in it. That throws unless each bind is what was checked. */
export async function withPinnedSources<T>(
  binds: Bind[],
  launch: (verify: (pid: number) => Promise<void>) => Promise<T>,
): Promise<T> {
  const pins = new Map<Bind, FileHandle>();
  try {
    for (const bind of binds) {
      const pin = await open(bind.source, O_PATH);
      pins.set(bind, pin);
      if ((await readlink(`/proc/self/fd/${pin.fd}`)) !== bind.source) throw changed(bind);
    }
    return await launch(async (pid) => {
      for (const [bind, pin] of pins)
        if (!(await isMountedAt(pid, bind.target, pin).catch(() => false))) throw changed(bind);
    });
  } finally {
    await Promise.all([...pins.values()].map((pin) => pin.close()));
  }
}
