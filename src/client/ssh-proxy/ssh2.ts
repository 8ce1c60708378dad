// The part of ssh2 that is used. The build patches that package: see scripts/build/ssh2-patches.mjs.
import ssh2 from 'ssh2';

export const { Server } = ssh2;
export const { parseKey } = ssh2.utils;
