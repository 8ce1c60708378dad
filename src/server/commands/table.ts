import { JSON_OPTION } from '../../protocol/command-line/options.js';
import { CONFIG_FLAG } from './flags.js';
import type { Subcommand } from './subcommand.js';

export const SUBCOMMANDS: Subcommand[] = [
  {
    name: 'doctor',
    summary: 'show which drivers and limits work here, and how to get the rest',
    options: [
      { flag: 'image', placeholder: 'IMAGE', help: 'an image in which to try podman and docker' },
      CONFIG_FLAG,
      JSON_OPTION,
    ],
    run: async (invocation) => (await import('./doctor.js')).doctor(invocation),
  },
  {
    name: 'status',
    summary: 'say whether a server is running, and how busy it is',
    options: [JSON_OPTION],
    run: async (invocation) => (await import('../daemon/control.js')).status(invocation),
  },
  {
    name: 'stop',
    summary: 'stop the server, and end every command',
    options: [{ flag: 'keep-jobs', help: 'leave detached and queued jobs for the next server' }],
    run: async (invocation) => (await import('../daemon/control.js')).stop(invocation),
  },
  {
    name: 'pack',
    summary: 'write DIR/fake-cmd-offline, for a host with no registry',
    options: [{ flag: 'with-node', help: 'add this Node, for a host that has none' }],
    run: async (invocation) => (await import('../pack/pack.js')).pack(invocation),
  },
  {
    name: 'authorize',
    operands: '[KEY]',
    summary: "let a client's key in, or list the keys",
    maxOperands: 1,
    options: [
      { flag: 'name', placeholder: 'NAME', help: 'what lists and logs call it (needed with KEY)' },
      { flag: 'role', placeholder: 'ROLE', help: 'admin, operator or viewer (default: operator)' },
      { flag: 'policy', placeholder: 'NAME', help: "an operator's policy, from the config file" },
      CONFIG_FLAG,
      JSON_OPTION,
    ],
    run: async (invocation) => (await import('../access/key-commands.js')).authorize(invocation),
  },
  {
    name: 'revoke',
    operands: 'NAME',
    minOperands: 1,
    maxOperands: 1,
    summary: 'shut a key out, and end its sessions',
    run: async (invocation) => (await import('../access/key-commands.js')).revoke(invocation),
  },
  {
    name: 'audit',
    summary: 'show who did what',
    options: [
      { flag: 'follow', short: 'f', help: 'go on as it grows' },
      { ...JSON_OPTION, help: 'print a line of JSON for each event' },
    ],
    run: async (invocation) => (await import('../audit/show.js')).showAudit(invocation),
  },
];
