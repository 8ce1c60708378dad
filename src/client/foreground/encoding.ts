import { Transform, type Writable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import type Iconv from 'iconv-lite';
import { FakeCmdError } from '../../protocol/errors.js';
import type { Stream } from '../shell/front.js';

/** Converts between the user's UTF-8 and a command's encoding. A character may be split across reads. */
export class Transcoder {
  private readonly decoders;
  private readonly encoder;

  static async open(encoding: string): Promise<Transcoder> {
    return new Transcoder((await import('./iconv.js')).iconv, encoding);
  }

  private constructor(iconv: typeof Iconv, encoding: string) {
    const unknown = `--encoding: expected an encoding such as gbk, shift_jis or latin1, got ${JSON.stringify(encoding)}`;
    if (!iconv.encodingExists(encoding)) throw new FakeCmdError('usage', unknown);
    this.decoders = { stdout: iconv.getDecoder(encoding), stderr: iconv.getDecoder(encoding) };
    this.encoder = iconv.getEncoder(encoding);
  }

  output(stream: Stream, data: Buffer): string {
    return this.decoders[stream].write(data);
  }

  /** What is left of a character that the output stopped in. */
  endOutput(stream: Stream): string {
    return this.decoders[stream].end() ?? '';
  }

  inputTo(destination: Writable): Writable {
    const { encoder } = this;
    const text = new StringDecoder();
    const input = new Transform({
      transform: (data: Buffer, _encoding, done) => done(null, encoder.write(text.write(data))),
      flush: (done) => done(null, Buffer.concat([encoder.write(text.end()), encoder.end() ?? Buffer.alloc(0)])),
    });
    input.pipe(destination);
    return input;
  }
}
