// What a thread needs to reach a side's chunks, in values that can be sent to it.
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { Access } from './access.js';

export interface PortableAccess extends Pick<Access, 'side' | 'proxy' | 'signingKeys'> {
  readonly tls: { readonly options: SecureContextOptions; readonly verifiesServer: boolean } | undefined;
}

export function portableOf({ side, proxy, signingKeys, httpTls }: Access): PortableAccess {
  const tls = httpTls && { options: httpTls.options(), verifiesServer: httpTls.verifiesServer };
  return { side, proxy, signingKeys, tls };
}

export function accessFrom({ tls, ...rest }: PortableAccess): Access {
  if (!tls) return rest;
  const context = createSecureContext(tls.options);
  return {
    ...rest,
    httpTls: { context: () => context, options: () => tls.options, verifiesServer: tls.verifiesServer },
  };
}

/** False once a certificate has been renewed, which a thread would not notice. */
export function isCurrent(access: PortableAccess, now: PortableAccess | undefined): boolean {
  return access.tls?.options === now?.tls?.options;
}
