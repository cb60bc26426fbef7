// Turns the errors of sockets and of TLS into a fault and words that a user can act on.
import { messageOf, ServerError, type ServerFault, SuspectedSettingsError } from '../../support/errors.js';
import { remedyForWrong, type Access } from './access.js';

export interface Diagnosis {
  readonly fault: ServerFault;
  readonly reason: string;
  /** The fault is retried, but the settings may be to blame. */
  readonly suspectsSettings?: boolean;
}

const LONGEST_QUOTE = 300;
const NETWORK_REASONS: readonly [RegExp, string][] = [
  [/ECONNREFUSED/, 'connection refused'],
  [/ENOTFOUND|EAI_AGAIN|EAI_FAIL|Name resolution failed/, 'the host name does not resolve'],
  [/EHOSTUNREACH|ENETUNREACH|EADDRNOTAVAIL/, 'no route to the host'],
  [/ETIMEDOUT/, 'the connection timed out'],
];

export const TLS_SETTINGS = {
  grpc: {
    name: 'TLS',
    needed: 'grpc.ca, grpc.client.cert and grpc.client.key',
    enable: '[grpc.client]',
    ca: 'grpc.ca',
    identity: 'grpc.client.cert and grpc.client.key',
  },
  https: {
    name: 'HTTPS',
    needed: 'https.client.enabled = true',
    enable: 'https.client.enabled',
    ca: 'https.client.ca',
    identity: 'https.client.cert and https.client.key',
  },
} as const;

export function unreachable(reason: string): Diagnosis {
  return { fault: 'unreachable', reason };
}

/** Makes a fault retryable once the settings have worked. An ingress shows a default certificate while it reloads. */
export function asTransient({ reason }: Diagnosis): Diagnosis {
  return unreachable(reason);
}

export function errorOf(server: string, { fault, reason, suspectsSettings }: Diagnosis, cause?: unknown): ServerError {
  const message = `${server}: ${reason}`;
  return suspectsSettings ? new SuspectedSettingsError(message, { cause }) : new ServerError(fault, message, { cause });
}

/** Why no connection was made, if the error says that none was. */
export function networkReason(error: unknown): string | undefined {
  const text = codeAndMessage(error);
  return NETWORK_REASONS.find(([pattern]) => pattern.test(text))?.[1];
}

/** Undefined if the error is not about TLS. */
export function diagnoseTls(
  error: unknown,
  access: Access,
  protocol: keyof typeof TLS_SETTINGS,
): Diagnosis | undefined {
  const text = codeAndMessage(error);
  const { enable, ca, identity } = TLS_SETTINGS[protocol];
  const denied = (what: string, settings: string): Diagnosis => ({
    fault: 'denied',
    reason: `${what}; ${remedyForWrong(access, settings)}`,
  });
  if (/wrong version number|packet length too long/i.test(text)) return denied('it does not speak TLS', enable);
  const alert = /alert (bad certificate|unknown ca|access denied|handshake failure|[a-z ]*certificate[a-z ]*)/.exec(
    text,
  );
  if (alert) return denied(`it wants a client certificate that it trusts (${alert[1]})`, identity);
  if (/alert (protocol version|insufficient security)/.test(text)) {
    return { fault: 'denied', reason: 'it shares no TLS version or cipher with Node.js' };
  }
  if (/CERT|UNABLE_TO_VERIFY|INVALID_CA|INVALID_PURPOSE/.test(text)) {
    return denied(`its certificate is not trusted (${quote(messageOf(error))})`, ca);
  }
  return undefined;
}

/** A server's or a library's words, cut to fit in one line. */
export function quote(text: string): string {
  const line = text.replace(/\s+/g, ' ').trim();
  return line.length > LONGEST_QUOTE ? `${line.slice(0, LONGEST_QUOTE)}…` : line;
}

export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code ?? '');
}

function codeAndMessage(error: unknown): string {
  // A name with several addresses fails with an error for each.
  if (error instanceof AggregateError) return error.errors.map(codeAndMessage).join(' ');
  return `${codeOf(error)} ${messageOf(error)}`;
}
