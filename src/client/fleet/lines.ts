/** A line longer than this is passed on in pieces, so that a stream with no line ends can't fill the memory. */
const LONGEST_LINE = 64 * 1024;
const NEWLINE = Buffer.from('\n');

/** Puts a prefix before each line of a stream, and passes on only whole lines, so that servers' lines never mix. */
export class PrefixedLines {
  #unfinished: Buffer = Buffer.alloc(0);

  constructor(private readonly prefix: Buffer) {}

  take(data: Buffer): Buffer {
    let rest = Buffer.concat([this.#unfinished, data]);
    const lines: Buffer[] = [];
    for (let end; (end = rest.indexOf(10)) >= 0; rest = rest.subarray(end + 1))
      lines.push(this.prefix, rest.subarray(0, end + 1));
    this.#unfinished = rest;
    return Buffer.concat(rest.length > LONGEST_LINE ? [...lines, this.finish()] : lines);
  }

  finish(): Buffer {
    const rest = this.#unfinished;
    this.#unfinished = Buffer.alloc(0);
    return rest.length > 0 ? Buffer.concat([this.prefix, rest, NEWLINE]) : rest;
  }
}
