import * as v from 'valibot';
import { parseJson } from '../../../protocol/share/server-files.js';
import { ignore } from '../../../common/async.js';
import type { OutputSink } from '../../connection/remote-job.js';
import { type Stream, STREAMS } from '../../terminal/user-io.js';
import type { Shell } from '../../foreground/shell.js';

/** A line longer than this is passed on in pieces, so that a stream with no line ends can't fill the memory. */
const MAX_LINE_BYTES = 64 * 1024;
const MAX_JSON_OUTPUT_BYTES = 2 ** 20;
const NEWLINE = Buffer.from('\n');

/** Puts a prefix before each line of a stream, and passes on only whole lines, so that servers' lines never mix. */
class PrefixedLines {
  #unfinished: Buffer = Buffer.alloc(0);

  constructor(private readonly prefix: Buffer) {}

  take(data: Buffer): Buffer {
    let rest = Buffer.concat([this.#unfinished, data]);
    const lines: Buffer[] = [];
    for (let end; (end = rest.indexOf(10)) >= 0; rest = rest.subarray(end + 1))
      lines.push(this.prefix, rest.subarray(0, end + 1));
    this.#unfinished = rest;
    return Buffer.concat(rest.length > MAX_LINE_BYTES ? [...lines, this.finish()] : lines);
  }

  finish(): Buffer {
    const rest = this.#unfinished;
    this.#unfinished = Buffer.alloc(0);
    return rest.length > 0 ? Buffer.concat([this.prefix, rest, NEWLINE]) : rest;
  }
}

interface Collector {
  newSink(): OutputSink;
  /** What `--json` adds to the outcome. */
  finish(): Promise<object>;
}

export function printingCollector(shell: Shell, prefix: string): Collector {
  const lines = { stdout: new PrefixedLines(Buffer.from(prefix)), stderr: new PrefixedLines(Buffer.from(prefix)) };
  const finish = async (): Promise<object> =>
    Promise.all(STREAMS.map((stream) => shell.io.write(stream, lines[stream].finish())));
  return {
    finish,
    newSink() {
      finish().catch(ignore);
      return (stream, data) => shell.io.write(stream, lines[stream].take(data));
    },
  };
}

/** For a command that prints JSON. Its value is kept whole, under `value`, and is null if it printed none. */
export function valueCollector(): Collector {
  const texts = jsonCollector();
  let printed: Buffer[] = [];
  return {
    async finish() {
      const bytes = Buffer.concat(printed);
      const value = parseJson(bytes, v.unknown()) ?? null;
      return { ...(await texts.finish()), stdout: value === null ? bytes.toString() : '', value };
    },
    newSink() {
      const sink = texts.newSink();
      printed = [];
      return (stream, data) => (stream === 'stdout' ? void printed.push(data) : sink(stream, data));
    },
  };
}

export function jsonCollector(): Collector {
  let kept: Record<Stream, Buffer[]> = { stdout: [], stderr: [] };
  let sizes = { stdout: 0, stderr: 0 };
  const text = (stream: Stream): string => Buffer.concat(kept[stream]).toString('utf8', 0, MAX_JSON_OUTPUT_BYTES);
  return {
    finish: async () => ({
      stdout: text('stdout'),
      stderr: text('stderr'),
      truncated: Math.max(sizes.stdout, sizes.stderr) > MAX_JSON_OUTPUT_BYTES,
    }),
    newSink() {
      kept = { stdout: [], stderr: [] };
      sizes = { stdout: 0, stderr: 0 };
      return (stream, data) => {
        if (sizes[stream] <= MAX_JSON_OUTPUT_BYTES) kept[stream].push(data);
        sizes[stream] += data.length;
      };
    },
  };
}
