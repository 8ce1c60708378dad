import type { Subcommand } from './subcommand.js';

export const SUBCOMMANDS: Subcommand[] = [
  {
    name: 'doctor',
    summary: 'show which drivers and limits work here, and how to get the rest',
    flags: { '--json': 'print JSON', '--image <NAME>': 'an image in which to try podman and docker' },
    run: async (invocation) => (await import('./doctor.js')).doctor(invocation),
  },
  {
    name: 'status',
    summary: 'say whether a server is running, and how busy it is',
    flags: { '--json': 'print JSON' },
    run: async (invocation) => (await import('../daemon/control.js')).status(invocation),
  },
  {
    name: 'stop',
    summary: 'stop the server, and end every command',
    flags: { '--keep-jobs': 'leave detached and queued jobs for the next server, as for an upgrade' },
    run: async (invocation) => (await import('../daemon/control.js')).stop(invocation),
  },
];
