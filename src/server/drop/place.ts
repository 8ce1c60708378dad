import type { Folder } from '../../protocol/share/folder.js';
import type { Claimed } from './names.js';

/** Where scripts are dropped, and where their results are written. */
export interface DropPlace {
  /** Has the claimed scripts, their markers and their results. */
  readonly results: Folder;
  /** Gives the scripts that an earlier server had claimed. `onChange` is a hint to list again. */
  start(onChange: () => void): Promise<Claimed[]>;
  /** The names in DIR/drop, and any that results will get there. */
  list(): Promise<string[]>;
  /** Undefined for a script that is not to run now. */
  readScript(file: string): Promise<Buffer | undefined>;
  /** Makes sure that no server takes the script again. */
  claim(file: string, claimed: Claimed, bytes: Buffer): Promise<void>;
  remove(file: string): Promise<void>;
  close(): Promise<void>;
}
