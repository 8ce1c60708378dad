import type { Duplex } from 'node:stream';
import * as v from 'valibot';
import { free } from '../heap.js';
import { FrameDecoder, encodeFrame } from './frames.js';
import { describeIssue } from './messages.js';

export interface ChannelListener<Incoming> {
  message(message: Incoming, bytes: Buffer): void;
  /** Called once: with an error if the stream broke or the other side sent what isn't a message. */
  close(error?: unknown): void;
}

/** Checked messages over a stream. */
export class Channel<Incoming, Outgoing> {
  #open = true;

  constructor(
    private readonly stream: Duplex,
    schema: v.GenericSchema<unknown, Incoming>,
    listener: ChannelListener<Incoming>,
    largestMessage?: number,
  ) {
    const decoder = new FrameDecoder(largestMessage);
    const close = (error?: unknown): void => {
      if (!this.#open) return;
      this.#open = false;
      listener.close(error);
    };
    stream
      .on('error', close)
      .on('end', close)
      .on('close', () => close());
    stream.on('data', (data: Buffer) => {
      try {
        for (const { json, bytes } of this.#open ? decoder.push(data) : []) {
          const message = v.safeParse(schema, json);
          if (message.success) listener.message(message.output, bytes);
          else if (!isOfLaterVersion(message.issues[0]))
            throw new Error(`a message is malformed (${describeIssue(message.issues)})`);
        }
      } catch (error) {
        close(error);
      }
    });
  }

  /** Throws if the message is too large. Does nothing once the channel has closed. */
  send(message: Outgoing, bytes?: Buffer): void {
    if (!this.#open || !this.stream.writable) return;
    const frame = encodeFrame(message, bytes);
    this.stream.write(frame, (error) => error || free(frame));
  }
}

/** A type of message that this version doesn't know is passed over. Whatever needs an answer is a request. */
function isOfLaterVersion(issue: v.BaseIssue<unknown>): boolean {
  return issue.type === 'variant' && issue.path?.length === 1 && typeof issue.input === 'string';
}
