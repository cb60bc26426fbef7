// Classifies a failed chunk request, and describes it in words that a user can act on.
import { proxyVariableNote } from '../../support/connecting.js';
import { messageOf, type ServerError, type ServerFault } from '../../support/errors.js';
import { type Access, flagOf } from './access.js';
import { isForOtherChunk, isFromSeaweed } from './chunk-answers.js';
import type { ChunkTokens, TokenNeed } from './chunk-tokens.js';
import {
  asTransient,
  codeOf,
  diagnoseTls,
  type Diagnosis,
  errorOf,
  networkReason,
  quote,
  unreachable,
} from './connection-faults.js';
import type { HttpAnswer } from './http-answers.js';
import { IDLE_TIMEOUT_MS, SinkError, UnprovenError } from './http-client.js';
import { lacksTls, probeTls } from './tls-probe.js';

const FAULT_OF_STATUS: Readonly<Record<number, ServerFault>> = {
  401: 'denied',
  403: 'denied',
  413: 'too large',
  429: 'busy',
  503: 'busy',
};
/** For answers that do not come from SeaweedFS. */
const HINT_OF_STATUS: Readonly<Record<number, string>> = {
  401: 'a proxy wants a login, and weedsync can give only a client certificate',
  404: 'no volume server said so, but something on the way',
  413: "a proxy limits the size of a request; raise that limit, which is nginx's client_max_body_size",
};

export interface Attempt extends TokenNeed {
  readonly method: string;
  /** The volume server, or the filer that stands in for it. */
  readonly server: string;
}

export class ChunkFaults {
  readonly #answered = new Set<string>();
  readonly #probes = new Map<string, Promise<Diagnosis | undefined>>();

  constructor(
    private readonly access: Access,
    private readonly tokens: ChunkTokens,
    private readonly closing: AbortSignal,
  ) {}

  noteAnswer({ server }: Attempt, { status }: HttpAnswer): void {
    // A TLS port answers plain text with 400.
    if (status !== 400) this.#answered.add(server);
  }

  async explain(error: unknown, attempt: Attempt): Promise<never> {
    throw error instanceof SinkError ? error.cause : this.failure(attempt, await this.#diagnose(error, attempt), error);
  }

  async #diagnose(error: unknown, { server }: Attempt): Promise<Diagnosis> {
    const { access } = this;
    if (this.closing.aborted) return unreachable('the connection is closed');
    if (error instanceof UnprovenError) return unreachable('a connection to it broke, so it must be checked again');
    const silence = codeOf(error).endsWith('_TIMEOUT') ? `silent for ${IDLE_TIMEOUT_MS / 1000} s` : undefined;
    const plainReason = networkReason(error) ?? silence;
    const tls = plainReason ? undefined : (diagnoseTls(error, access, 'https') ?? (await this.#probe(server)));
    const hasAnswered = this.#answered.has(server);
    if (tls) return hasAnswered ? asTransient(tls) : tls;
    const reason = plainReason ?? `the connection was cut (${quote(messageOf(error))})`;
    const note = hasAnswered ? '' : proxyVariableNote();
    if (access.proxy) return unreachable(`${reason} on its HTTP port${note}`);
    const advice = `; if only the filer can be reached from here, use ${flagOf(access, 'proxy')}`;
    return unreachable(hasAnswered ? reason : reason + note + advice);
  }

  /** Requests that fail together share one probe. Settings that have worked need none. */
  async #probe(server: string): Promise<Diagnosis | undefined> {
    const [, host, port] = /^\[?(.*?)\]?:(\d+)$/.exec(server) ?? [];
    if (host === undefined || this.#answered.has(server)) return undefined;
    let probe = this.#probes.get(server);
    if (!probe) {
      probe = probeTls({ host, port: Number(port), protocol: 'https' }, this.access, this.closing);
      this.#probes.set(server, probe);
    }
    return probe.finally(() => this.#probes.delete(server));
  }

  refusal(attempt: Attempt, answer: HttpAnswer): ServerError {
    const { status, text } = answer;
    if (status === 401 && (isFromSeaweed(answer) || text.includes('jwt')))
      return this.failure(attempt, this.tokens.diagnose(attempt));
    if (status === 400 && text.includes('HTTP request to an HTTPS server')) {
      const diagnosis = lacksTls(this.access, 'https');
      return this.failure(attempt, this.#answered.has(attempt.server) ? asTransient(diagnosis) : diagnosis);
    }
    const words = quote((/^\{"error":"(.*)"\}\s*$/s.exec(text) ?? /<title>(.*?)</is.exec(text))?.[1] ?? text);
    const hint = isFromSeaweed(answer) ? undefined : HINT_OF_STATUS[status];
    const reason = `${attempt.method} of chunk ${attempt.fileId} answered ${status}${words && `: ${words}`}`;
    return this.failure(attempt, {
      fault: FAULT_OF_STATUS[status] ?? 'failed',
      reason: hint ? `${reason} (${hint})` : reason,
    });
  }

  /** Throws if the head of a 200 or 206 shows that it is not the chunk. */
  checkHead(attempt: Attempt, answer: HttpAnswer): void {
    const { fileId } = attempt;
    const coding = answer.contentEncoding;
    let problem: string | undefined;
    if (coding !== '' && coding !== 'gzip' && coding !== 'identity')
      problem = `a proxy has encoded chunk ${fileId} as "${quote(coding)}"`;
    else if (this.access.proxy && isForOtherChunk(answer, fileId))
      problem = `another chunk came in the place of ${fileId}; a proxy must not cache these answers`;
    if (problem) throw this.failure(attempt, { fault: 'failed', reason: problem });
  }

  failure({ server }: Attempt, diagnosis: Diagnosis, cause?: unknown): ServerError {
    const { side, proxy } = this.access;
    return errorOf(`${side} ${proxy ? 'filer' : 'volume server'} ${server}`, diagnosis, cause);
  }
}
