import type { SecureContext } from 'node:tls';
import type { SideName } from '../../errors.js';

/** How one side's servers are reached, and what is shown to them. */
export interface Access {
  readonly side: SideName;
  /** Chunks go through the filer. */
  readonly proxy: boolean;
  readonly grpcTls?: ClientTls | undefined;
  readonly httpTls?: ClientTls | undefined;
  readonly signingKeys?: SigningKeys;
  /** The security.toml that these came from, for messages. */
  readonly securityFile?: string | undefined;
}

export interface ClientTls {
  /** The same object until a certificate file changes. */
  context(): SecureContext;
  readonly verifiesServer: boolean;
}

export interface SigningKeys {
  readonly volumeRead?: string | undefined;
  readonly volumeWrite?: string | undefined;
  readonly filerRead?: string | undefined;
  readonly filerWrite?: string | undefined;
}

/** Tells the user where to put `settings`, which the side lacks. */
export function remedyForMissing({ side, securityFile }: Access, settings: string): string {
  return securityFile === undefined
    ? `give --${side}-security a security.toml with ${settings}`
    : `${securityFile} lacks ${settings}`;
}

/** Tells the user which `settings` the server did not accept. */
export function remedyForWrong({ side, securityFile }: Access, settings: string): string {
  return `check ${settings} in ${securityFile ?? `the WEED_ variables, or use --${side}-security`}`;
}
