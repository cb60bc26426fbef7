import type { ConnectionOptions } from 'node:tls';
import { Agent, type Dispatcher } from 'undici';

export interface HttpAccess {
  /** Set for a cluster that speaks HTTPS. */
  https?: ConnectionOptions;
  /** The bearer token for a filer that wants one. */
  filerToken?(kind: 'read' | 'write'): string | undefined;
  /** False for a new connection with each request. */
  keepAlive?: boolean;
}

export interface HttpOptions {
  query?: Record<string, string | number | boolean>;
  headers?: Record<string, string>;
  body?: Dispatcher.RequestOptions['body'];
}

/** A filer's own HTTP port. */
export class FilerHttp {
  readonly origin: string;
  readonly agent: Agent;
  readonly #access: HttpAccess;

  constructor(address: string, access: HttpAccess = {}) {
    this.origin = `${access.https ? 'https' : 'http'}://${address}`;
    const pipelining = access.keepAlive === false ? 0 : 1;
    this.agent = new Agent({ connect: access.https, pipelining, headersTimeout: 120_000, bodyTimeout: 120_000 });
    this.#access = access;
  }

  /** Gives the answer whatever its status. The caller must read or dump the body. */
  send(method: string, path: string, { query, headers, body }: HttpOptions = {}): Promise<Dispatcher.ResponseData> {
    const token = this.#access.filerToken?.(method === 'GET' || method === 'HEAD' ? 'read' : 'write');
    const request = {
      origin: this.origin,
      path: path.split('/').map(encodeURIComponent).join('/'),
      method,
      query,
      headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers },
      body,
    };
    return this.agent.request(request).catch((error) => {
      // On a busy machine, a server may close an idle connection just as it is used again.
      if (error.code !== 'UND_ERR_SOCKET' || method !== 'GET') throw error;
      return this.agent.request(request);
    });
  }

  /** Gives the body. Any status but 2xx is an error. */
  async fetch(method: string, path: string, options?: HttpOptions): Promise<Buffer> {
    const { statusCode, body } = await this.send(method, path, options);
    const bytes = Buffer.from(await body.arrayBuffer());
    if (statusCode >= 300) throw new Error(`${method} ${this.origin}${path}: ${statusCode} ${bytes.subarray(0, 300)}`);
    return bytes;
  }
}
