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
  {
    name: 'pack',
    summary: 'write DIR/fake-cmd-offline, for a host with no registry',
    flags: { '--with-node': 'add this Node, for a host that has none' },
    run: async (invocation) => (await import('../pack/pack.js')).pack(invocation),
  },
  {
    name: 'authorize',
    operands: '[KEY]',
    summary: "let a client's key in, or list the keys",
    flags: {
      '--name <NAME>': 'what lists and logs call it',
      '--role <ROLE>': 'admin, operator (the default) or viewer',
      '--policy <NAME>': "an operator's policy, from the config file",
      '--json': 'list the keys as JSON',
    },
    run: async (invocation) => (await import('../access/key-commands.js')).authorize(invocation),
  },
  {
    name: 'revoke',
    operands: '<NAME>',
    summary: 'shut a key out, and end its sessions',
    run: async (invocation) => (await import('../access/key-commands.js')).revoke(invocation),
  },
  {
    name: 'audit',
    summary: 'show who did what',
    flags: { '-f, --follow': 'go on as it grows', '--json': 'print its JSON Lines' },
    run: async (invocation) => (await import('../audit/show.js')).showAudit(invocation),
  },
];
