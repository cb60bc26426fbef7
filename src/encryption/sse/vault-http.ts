// Requests to OpenBao or Vault. An answer is passed on only if it is the service's own, and not a proxy's.
import * as http from 'node:http';
import * as https from 'node:https';
import { MiB } from '../../support/bytes.js';
import { EACH_ADDRESS, proxyVariableNote } from '../../support/connecting.js';
import { messageOf, ServerError } from '../../support/errors.js';

export interface VaultAddress {
  readonly address: URL;
  readonly timeoutMs: number;
  readonly tls: Pick<https.AgentOptions, 'ca' | 'cert' | 'key' | 'rejectUnauthorized'>;
}

export interface Answer {
  readonly status: number;
  readonly data?: { readonly ciphertext?: unknown; readonly plaintext?: unknown } | null;
  readonly auth?: { readonly client_token?: unknown } | null;
  readonly errors?: unknown;
}

/** A standby sends its clients to the active server. The request is repeated there as it was. */
const REDIRECTS = [301, 302, 307, 308];
const MOST_REDIRECTS = 3;
/** The largest answer describes a key, with some thirty bytes for each of its versions. */
const LARGEST_ANSWER_BYTES = MiB;

export class VaultHttp {
  readonly #plain = new http.Agent({ keepAlive: true, ...EACH_ADDRESS });
  readonly #secure: https.Agent;
  /** The settings have worked, so a later TLS error is the network's, as when an ingress reloads. */
  #hasAnswered = false;

  constructor(
    /** The service's name, which begins each message. */
    private readonly name: string,
    /** The flag that names the file with the settings. */
    private readonly flag: string,
    private readonly settings: VaultAddress,
  ) {
    this.#secure = new https.Agent({ keepAlive: true, ...EACH_ADDRESS, ...settings.tls });
  }

  /** `path` is what follows /v1/. Does not retry. */
  async request(path: string, token: string | undefined, body: object | undefined): Promise<Answer> {
    const { address, timeoutMs } = this.settings;
    const signal = AbortSignal.timeout(timeoutMs);
    const headers = { 'content-type': 'application/json', ...(token && { 'x-vault-token': token }) };
    const options = { method: body ? 'POST' : 'GET', headers, signal };
    let url = new URL(`${address.pathname.replace(/\/*$/, '')}/v1/${path}`, address);
    try {
      for (let redirects = 0; ; redirects++) {
        const response = await this.#send(url, options, body && JSON.stringify(body));
        const { statusCode: status = 0, headers: said } = response;
        const text = await this.#read(response);
        if (!REDIRECTS.includes(status) || said.location === undefined) return this.#answerOf(status, text);
        if (redirects === MOST_REDIRECTS) throw this.#failed(`more than ${MOST_REDIRECTS} redirects`);
        url = this.#redirected(url, said.location);
      }
    } catch (error) {
      if (error instanceof ServerError) throw error;
      if (signal.aborted) throw this.#unreachable(this.name, `no answer in ${timeoutMs / 1000}s`);
      const who = url.host === address.host ? this.name : `${this.name}, which redirects to ${url.host}`;
      throw this.#connectionError(who, error as NodeJS.ErrnoException);
    }
  }

  #send(url: URL, options: http.RequestOptions, body: string | undefined): Promise<http.IncomingMessage> {
    const [protocol, agent] = url.protocol === 'https:' ? [https, this.#secure] : [http, this.#plain];
    return new Promise((resolve, reject) => {
      protocol
        .request(url, { ...options, agent }, resolve)
        .on('error', reject)
        .end(body);
    });
  }

  async #read(response: AsyncIterable<Buffer>): Promise<string> {
    const pieces: Buffer[] = [];
    let bytes = 0;
    for await (const piece of response) {
      if ((bytes += piece.length) > LARGEST_ANSWER_BYTES) throw this.#failed('its answer is longer than 1 MiB');
      pieces.push(piece);
    }
    return Buffer.concat(pieces).toString();
  }

  #redirected(from: URL, location: string): URL {
    const to = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
    if (to?.protocol === 'https:' || (to?.protocol === 'http:' && from.protocol === 'http:')) return to;
    if (to?.protocol !== 'http:') throw this.#failed('it redirects to something that is no HTTP address');
    throw this.#failed(`it redirects to ${to.host} without TLS, which would expose the token: check its api_addr`);
  }

  #answerOf(status: number, text: string): Answer {
    const answer: Answer = { ...parsed(text), status };
    const isOwn = status === 200 ? Boolean(answer.data ?? answer.auth) : Array.isArray(answer.errors);
    if (isOwn) {
      this.#hasAnswered = true;
      return answer;
    }
    // This text comes from Go's HTTP server, before the request reaches the service.
    const hint = text.includes('HTTP request to an HTTPS server') ? '; it wants an https:// address' : '';
    throw this.#failed(`HTTP status ${status}, in an answer that is not Vault's and may be a proxy's${hint}`);
  }

  #connectionError(who: string, error: NodeJS.ErrnoException): ServerError {
    // The error for a name with several addresses has only a code.
    const reason = oneLine(messageOf(error)) || (error.code ?? error.name);
    const isTls = /CERT|SSL|TLS|SIGNATURE|EPROTO/.test(error.code ?? '');
    if (!isTls || this.#hasAnswered) return this.#unreachable(who, reason);
    const remedy = `check address and ca_cert in the file of ${this.flag}`;
    return new ServerError('denied', `${who}: ${reason}; ${remedy}${proxyVariableNote()}`);
  }

  #unreachable(who: string, reason: string): ServerError {
    return new ServerError('unreachable', `${who}: ${reason}${this.#hasAnswered ? '' : proxyVariableNote()}`);
  }

  #failed(reason: string): ServerError {
    return new ServerError('failed', `${this.name}: ${reason}`);
  }
}

export function oneLine(message: string): string {
  return message.replace(/\s+/g, ' ').trim().slice(0, 200);
}

function parsed(body: string): object {
  try {
    return { ...(JSON.parse(body) as object) };
  } catch {
    return {};
  }
}
