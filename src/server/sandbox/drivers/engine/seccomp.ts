// An engine's own filter allows ptrace, and can only be replaced. So `strict` brings its own, in the engines' format.
import { constants } from 'node:os';
import { FORBIDDEN, MODE_SETTERS, OPAQUE } from '../seccomp/calls.js';

const CLONE_NEWUSER = 0x10000000;
const SET_ID_BITS = [0o4000, 0o2000];

function deny(names: string[], errnoRet = constants.errno.EPERM): object {
  return { names, action: 'SCMP_ACT_ERRNO', errnoRet };
}

function denyBit(name: string, index: number, bit: number): object {
  return { ...deny([name]), args: [{ index, value: bit, valueTwo: bit, op: 'SCMP_CMP_MASKED_EQ' }] };
}

/** With no architectures listed, a call of any but the machine's own ends the process. */
export const STRICT_SECCOMP = JSON.stringify({
  defaultAction: 'SCMP_ACT_ALLOW',
  syscalls: [
    deny(Object.keys(FORBIDDEN)),
    deny(Object.keys(OPAQUE), constants.errno.ENOSYS),
    // With no capabilities, a user namespace is the only way to any other.
    denyBit('clone', 0, CLONE_NEWUSER),
    ...Object.entries(MODE_SETTERS).flatMap(([name, { mode }]) => SET_ID_BITS.map((bit) => denyBit(name, mode, bit))),
  ],
});
