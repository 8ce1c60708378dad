import { randomInt } from 'node:crypto';
import { FileReader } from '../share/file-reader.js';
import { FileWriter } from '../share/file-writer.js';
import type { Folder } from '../share/folder.js';
import { DOORBELL } from '../share/layout.js';
import { PAGE } from '../share/read-buffers.js';

const SLOT = 32;
const SLOTS = PAGE / SLOT;
const RING = /^\?([0-9a-f]{16}) [0-9a-f]{13}\n$/;

export interface Ring {
  slot: number;
  session: string;
  /** The slot's text after its first character, which tells this ring from every other. */
  token: string;
}

/** One page that every client writes to, so that the server polls one file for all of them. */
export class Doorbell {
  readonly #reader: FileReader;
  readonly #writer: FileWriter;

  constructor(root: Folder, onChange?: () => void) {
    this.#reader = new FileReader(root, DOORBELL, onChange);
    this.#writer = new FileWriter(root, DOORBELL);
  }

  get hinted(): boolean {
    return this.#reader.hinted;
  }

  /** Another client may overwrite the slot, so a client rings again until it is answered. */
  async ring(session: string): Promise<Ring> {
    const token = `${session} ${randomInt(2 ** 47)
      .toString(16)
      .padStart(13, '0')}\n`;
    const slot = randomInt(SLOTS);
    await this.#writer.write(slot * SLOT, [Buffer.from(`?${token}`)]);
    return { slot, session, token };
  }

  /** Whether the server knows the session that rang; undefined until it has answered. */
  answerTo({ slot, token }: Ring): Promise<boolean | undefined> {
    return this.#reader.read(0, PAGE, (page) => {
      const text = slotText(page, slot);
      return text.slice(1) === token && text[0] !== '?' ? text[0] === '+' : undefined;
    });
  }

  unanswered(): Promise<Ring[]> {
    return this.#reader.read(0, PAGE, (page) => {
      const rings: Ring[] = [];
      for (let slot = 0; slot < SLOTS; slot++) {
        const text = page[slot * SLOT] === 0x3f ? slotText(page, slot) : '';
        const session = RING.exec(text)?.[1];
        if (session) rings.push({ slot, session, token: text.slice(1) });
      }
      return rings;
    });
  }

  /** Writes the token too, so that a ring which has taken the slot meanwhile is not mistaken for answered. */
  answer({ slot, token }: Ring, known: boolean): Promise<void> {
    return this.#writer.write(slot * SLOT, [Buffer.from(`${known ? '+' : '-'}${token}`)]);
  }

  async close(): Promise<void> {
    await Promise.all([this.#reader.close(), this.#writer.close()]);
  }
}

function slotText(page: Buffer, slot: number): string {
  return page.toString('latin1', slot * SLOT, (slot + 1) * SLOT);
}
