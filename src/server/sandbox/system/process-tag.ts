// A number that all of a command's descendants inherit, by which those that have left their parent and their session
// (daemons) can be found without a cgroup or a PID namespace. It is the soft value of RLIMIT_LOCKS, which Linux has not
// enforced since 2.4.25. Unlike a variable, that survives `env -i`, and leaves the command's environment as it was asked.
import { randomInt } from 'node:crypto';
import { readField, readKernelFile } from './kernel-files.js';

const LIMIT_NAME = 'Max file locks';

/** Far above any limit that an administrator would set. */
export function newTag(): number {
  return randomInt(2 ** 40, 2 ** 48);
}

/** Every tag is below this, so a hard limit above it is as good as none, and may carry a second number. */
const ABOVE_TAGS = 2 ** 50;

export function hardLimitOf(pid: number | 'self'): number | undefined {
  const value = new RegExp(`^${LIMIT_NAME} +\\w+ +(\\w+)`, 'm').exec(readKernelFile(`/proc/${pid}/limits`))?.[1];
  return value === undefined ? undefined : value === 'unlimited' ? Infinity : Number(value);
}

/** False where an administrator has lowered the hard limit, so that no tag can be set. */
export function canTag(): boolean {
  return (hardLimitOf('self') ?? 0) > ABOVE_TAGS;
}

const SERIAL_DIGITS = 6;

/** Tags that begin with the same digits, so that one grep finds every process that has any of them. */
export class TagFamily {
  readonly #prefix = randomInt(10 ** 8, 10 ** 9);
  #serial = 0;

  get pattern(): string {
    return tagPattern(`${this.#prefix}${'[0-9]'.repeat(SERIAL_DIGITS)}`);
  }

  next(): number {
    return this.#prefix * 10 ** SERIAL_DIGITS + (this.#serial++ % 10 ** SERIAL_DIGITS);
  }
}

/** A line of sh that tags the shell. The limit is `-x` to bash and `-w` to dash. Under a lower hard limit it does nothing. */
export function tagScript(tag: number): string {
  return `{ ulimit -S -x ${tag} || ulimit -S -w ${tag}; } 2>/dev/null`;
}

export function tagOf(pid: number): number | undefined {
  return readField(`/proc/${pid}/limits`, LIMIT_NAME);
}

/** For grep, to match `/proc/PID/limits`. */
export function tagPattern(tag: number | string): string {
  return `^${LIMIT_NAME}  *${tag} `;
}
