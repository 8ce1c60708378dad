import * as v from 'valibot';
import { deferred } from '../../common/async.js';
import { FakeCmdError } from '../../common/errors.js';
import { describeIssue, type ClientMessage, type ServerMessage } from '../../protocol/messages/messages.js';
import { REQUESTS, type Method, type Params, type Result } from '../../protocol/messages/requests.js';
import { checkSizes } from '../../protocol/messages/sizes.js';
import { printableLines } from '../../common/printable.js';

type Request = Extract<ClientMessage, { type: 'request' }>;
type Answer = Extract<ServerMessage, { type: 'result' | 'failure' }>;

/** The requests that wait for an answer. */
export class Requests {
  readonly #waiting = new Map<
    number,
    { request: Request; resolve(result: unknown): void; reject(error: unknown): void }
  >();

  constructor(private nextId = 0) {}

  get unanswered(): Request[] {
    return [...this.#waiting.values()].map(({ request }) => request);
  }

  get size(): number {
    return this.#waiting.size;
  }

  async ask<M extends Method>(method: M, params: Params<M>, send: (request: Request) => void): Promise<Result<M>> {
    // `checkSizes` needs well-formed parameters. Malformed ones are sent, and the server says what is wrong.
    if (v.is(REQUESTS[method].params, params)) checkSizes(method, params);
    const request: Request = { type: 'request', id: this.nextId++, method, params };
    const answer = deferred<unknown>();
    this.#waiting.set(request.id, { request, ...answer });
    try {
      send(request);
      const result = v.safeParse(REQUESTS[method].result, await answer.promise);
      if (result.success) return result.output;
      throw new FakeCmdError(
        'unreachable',
        `the server's answer to "${method}" is malformed (${describeIssue(result.issues)})`,
      );
    } finally {
      this.#waiting.delete(request.id);
    }
  }

  settle(answer: Answer): void {
    const waiting = this.#waiting.get(answer.id);
    this.#waiting.delete(answer.id);
    if (answer.type === 'result') waiting?.resolve(answer.result);
    else waiting?.reject(new FakeCmdError(answer.kind, printableLines(answer.message)));
  }

  /** Stops waiting for the request that has these parameters, which then never settles. */
  forget(params: unknown): void {
    for (const [id, { request }] of this.#waiting) if (request.params === params) this.#waiting.delete(id);
  }

  failAll(error: unknown): void {
    for (const { reject } of this.#waiting.values()) reject(error);
  }
}
