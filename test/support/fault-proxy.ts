// An HTTP proxy before a volume server, for the faults that a real one cannot be made to show.
import { once } from 'node:events';
import { Agent, createServer, request, type IncomingHttpHeaders, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { BIND_HOST } from './relay.js';

export interface SeenRequest {
  method: string;
  url: string;
  /** Such as `3,01637037d6`. */
  fileId: string;
  headers: IncomingHttpHeaders;
  /** A rule may replace it before it forwards. */
  body: Buffer;
}

export interface Answer {
  status: number;
  headers?: IncomingHttpHeaders;
  body?: Buffer | string;
  /** Announces the whole body, sends this many bytes, and closes the connection. */
  cutAfter?: number;
  /** Announces the whole body, sends this many bytes, and then nothing. */
  stallAfter?: number;
  /** Announces no length, and repeats the body for as long as it is read. */
  isEndless?: boolean;
}

/** What a volume server says of a chunk that it lacks. A filer that asks on weedsync's behalf is told the same. */
export const GONE: Answer = { status: 404, headers: { server: 'SeaweedFS Volume' } };

/** Gives an answer, 'reset' to drop the connection, or undefined to leave the request alone. It may take its time. */
export type Rule = (
  request: SeenRequest,
  forward: () => Promise<Answer & { body: Buffer }>,
) => Answer | 'reset' | undefined | Promise<Answer | 'reset' | undefined>;

/** The cluster's own requests pass untouched and unrecorded, so its filer can always read and write. */
export class FaultProxy {
  readonly requests: Omit<SeenRequest, 'body'>[] = [];
  readonly #rules = new Set<Rule>();
  readonly #gone = new Set<string>();
  readonly #agent = new Agent({ keepAlive: true, timeout: 5000 });
  readonly #server = createServer({ keepAliveTimeout: 30_000 }, async (incoming, response) => {
    const { method = '', url = '', headers } = incoming;
    const fileId = decodeURIComponent(url.slice(1).split('?')[0]!);
    try {
      reply(response, await this.#answer({ method, url, fileId, headers, body: await buffer(incoming) }));
    } catch {
      incoming.socket.destroy();
    }
  });

  constructor(readonly upstreamPort: number) {}

  /** Gives the port. */
  async listen(): Promise<number> {
    await once(this.#server.listen(0, BIND_HOST), 'listening');
    return (this.#server.address() as AddressInfo).port;
  }

  /** The first rule that answers wins. Call the result, or declare it with `using`, to remove the rule. */
  intercept(rule: Rule): (() => void) & Disposable {
    this.#rules.add(rule);
    const remove = () => void this.#rules.delete(rule);
    return Object.assign(remove, { [Symbol.dispose]: remove });
  }

  close(): void {
    this.#server.close().closeAllConnections();
    this.#agent.destroy();
  }

  async #answer(seen: SeenRequest): Promise<Answer | 'reset'> {
    const { method, url, fileId, headers } = seen;
    if (headers['user-agent']?.startsWith('Go-http-client'))
      return headers['x-forwarded-for'] && this.#gone.has(fileId) ? GONE : this.#forward(seen);
    this.#gone.delete(fileId);
    this.requests.push({ method, url, fileId, headers });
    for (const rule of [...this.#rules]) {
      const answer = await rule(seen, () => this.#forward(seen));
      if (answer === GONE) this.#gone.add(fileId);
      if (answer) return answer;
    }
    return this.#forward(seen);
  }

  async #forward({ method, url: path, headers, body }: SeenRequest): Promise<Answer & { body: Buffer }> {
    const options = { host: BIND_HOST, port: this.upstreamPort, agent: this.#agent, method, path };
    const outgoing = request({ ...options, headers: withLength(headers, body) }).on('error', () => {});
    const [response] = await once(outgoing.end(body), 'response');
    return { status: response.statusCode, headers: response.headers, body: await buffer(response) };
  }
}

function reply(response: ServerResponse, answer: Answer | 'reset'): void {
  if (answer === 'reset') return void response.req.socket.resetAndDestroy();
  const { status, headers = {}, cutAfter, stallAfter } = answer;
  const body = Buffer.from(answer.body ?? '');
  if (answer.isEndless) {
    const others = { ...headers };
    delete others['content-length'];
    const pour = () => {
      while (response.write(body));
    };
    response.writeHead(status, others).on('drain', pour);
    return pour();
  }
  response.writeHead(status, response.req.method === 'HEAD' ? headers : withLength(headers, body));
  if (cutAfter !== undefined) response.write(body.subarray(0, cutAfter), () => response.destroy());
  else if (stallAfter !== undefined) response.write(body.subarray(0, stallAfter));
  else response.end(body);
}

function withLength(headers: IncomingHttpHeaders, body: Buffer): IncomingHttpHeaders {
  const result = { ...headers, 'content-length': `${body.length}` };
  delete result['transfer-encoding'];
  return result;
}
