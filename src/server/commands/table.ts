import type { Subcommand } from './subcommand.js';

export const SUBCOMMANDS: Subcommand[] = [];
