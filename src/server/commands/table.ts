import type { Subcommand } from './subcommand.js';

export const SUBCOMMANDS: Subcommand[] = [
  {
    name: 'doctor',
    summary: 'show which drivers and limits work here, and how to get the rest',
    flags: { '--json': 'print JSON', '--image <NAME>': 'an image in which to try podman and docker' },
    run: async (invocation) => (await import('./doctor.js')).doctor(invocation),
  },
];
