import type { CommandResult } from './types.js';

/** A command ended with a status other than 0. It has the fields of the result. */
export class CommandError extends Error implements CommandResult {
  override readonly name = 'CommandError';
  declare id: string;
  declare command: string;
  declare status: number;
  declare exitCode: number | undefined;
  declare signal: string | undefined;
  declare reason: string;
  declare failed: boolean;
  declare durationMs: number;
  /** Only from `run`. */
  declare stdout?: string | Buffer;
  declare stderr?: string | Buffer;

  constructor(result: CommandResult, why: string) {
    super(`${why}: ${result.command}`);
    Object.assign(this, result);
  }
}
