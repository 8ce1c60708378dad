/** Terminals keep a short stack, and drop its oldest entry for a new one. */
const MOST_ENTRIES = 64;

/** The state of kitty's keyboard protocol on one screen: a stack of flags, whose first entry is the terminal's own. */
export class KeyFlags {
  #stack = [0];

  /** `sequence` is an escape sequence without its ESC. */
  follow(sequence: string): void {
    const [, action, first, how] = /^\[([<=>])(\d*)(?:;(\d*))?u$/.exec(sequence) ?? [];
    const [stack, value] = [this.#stack, Number(first)];
    if (action === '>') {
      if (stack.push(value) > MOST_ENTRIES) stack.splice(1, 1);
    } else if (action === '<') {
      const left = stack.length - (value || 1);
      this.#stack = left > 0 ? stack.slice(0, left) : [0];
    } else if (action === '=') {
      const flags = stack.pop() ?? 0;
      stack.push(how === '2' ? flags | value : how === '3' ? flags & ~value : value);
    }
  }

  get undo(): string[] {
    const [own, ...pushed] = this.#stack;
    return [...pushed.map(() => '[<u'), ...(own ? ['[=0u'] : [])];
  }

  get redo(): string[] {
    const [own, ...pushed] = this.#stack;
    return [...(own ? [`[=${own}u`] : []), ...pushed.map((flags) => `[>${flags}u`)];
  }
}
