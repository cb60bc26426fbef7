// Decides whether a side speaks TLS. Settings that ask for it by halves are an error, never plain text.
import { UsageError } from '../../support/errors.js';
import type { Endpoint } from '../endpoint.js';
import { type Access, type ClientTls, flagOf } from '../network/access.js';
import { Certificates } from './certificates.js';
import type { SecuritySettings } from './settings.js';

export function grpcTlsOf(settings: SecuritySettings): ClientTls | undefined {
  const dedicated = { cert: 'grpc.client.client_cert', key: 'grpc.client.client_key' };
  const identity = firstSet(settings, Object.values(dedicated))
    ? dedicated
    : { cert: 'grpc.client.cert', key: 'grpc.client.key' };
  const names = { ca: 'grpc.ca', ...identity };
  const reason = firstSet(settings, [...Object.values(names), 'grpc.filer.cert']);
  if (reason === undefined) return undefined;
  requireAll(settings, Object.values(names), reason);
  return new Certificates(settings, names, true);
}

export function httpTlsOf(settings: SecuritySettings, proxy: boolean): ClientTls | undefined {
  const names = { ca: 'https.client.ca', cert: 'https.client.cert', key: 'https.client.key' };
  const enabled = settings.switch('https.client.enabled');
  if (!enabled) {
    const serverKey = proxy ? 'https.filer.key' : 'https.volume.key';
    const reason = firstSet(settings, enabled === undefined ? [serverKey, ...Object.values(names)] : [serverKey]);
    if (reason !== undefined) throw settings.error('https.client.enabled', `must be true, because ${reason} is set`);
    return undefined;
  }
  const reason = firstSet(settings, [names.cert, names.key]);
  if (reason !== undefined) requireAll(settings, [names.cert, names.key], reason);
  return new Certificates(settings, names, !settings.switch('https.client.insecure_skip_verify'));
}

/** Entries travel by gRPC and data by HTTP, and `https://` promises TLS for both. */
export function refusePlainText({ isHttps }: Endpoint, access: Access): void {
  const lacking = [
    ...(access.grpcTls ? [] : ['[grpc.client], for the entries']),
    ...(access.httpTls ? [] : ['[https.client], for the data']),
  ];
  if (!isHttps || lacking.length === 0) return;
  throw new UsageError(
    `https:// asks for TLS, which is not set up: give ${flagOf(access, 'security')} a security.toml with ` +
      `${lacking.join(', and ')}, or leave https:// out to allow plain text`,
  );
}

function firstSet(settings: SecuritySettings, names: readonly string[]): string | undefined {
  return names.find((name) => settings.text(name) !== undefined);
}

function requireAll(settings: SecuritySettings, names: readonly string[], reason: string): void {
  const missing = names.find((name) => settings.text(name) === undefined);
  if (missing !== undefined) throw settings.error(missing, `is not set, though ${reason} is: TLS needs both`);
}
