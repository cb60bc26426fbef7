import type { SecureContext, SecureContextOptions } from 'node:tls';
import type { SideName } from '../../support/errors.js';

/** How one side's servers are reached, and with which credentials. */
export interface Access {
  readonly side: SideName;
  /** Chunks go through the filer. */
  readonly proxy: boolean;
  readonly grpcTls?: ClientTls | undefined;
  readonly httpTls?: ClientTls | undefined;
  readonly signingKeys?: SigningKeys;
  /** The security.toml that these came from, for messages. */
  readonly securityFile?: string | undefined;
  readonly flagNames?: FlagNames | undefined;
}

/** What messages call the side's flags. */
export type FlagNames = Readonly<Record<'security' | 'proxy', string>>;

export function flagOf({ side, flagNames }: Pick<Access, 'side' | 'flagNames'>, flag: keyof FlagNames): string {
  return flagNames?.[flag] ?? `--${side}-${flag}`;
}

export interface ClientTls {
  /** The same object until a certificate file changes. */
  context(): SecureContext;
  /** The options that the context was made from. Also the same object until a file changes. */
  options(): SecureContextOptions;
  readonly verifiesServer: boolean;
}

export interface SigningKeys {
  readonly volumeRead?: string | undefined;
  readonly volumeWrite?: string | undefined;
  readonly filerRead?: string | undefined;
  readonly filerWrite?: string | undefined;
}

/** Tells the user where to put `settings`, which the side lacks. */
export function remedyForMissing(access: Access, settings: string): string {
  const { securityFile } = access;
  return securityFile === undefined
    ? `give ${flagOf(access, 'security')} a security.toml with ${settings}`
    : `${securityFile} lacks ${settings}`;
}

/** Tells the user which `settings` the server did not accept. */
export function remedyForWrong(access: Access, settings: string): string {
  const { securityFile } = access;
  return `check ${settings} in ${securityFile ?? `the WEED_ variables, or use ${flagOf(access, 'security')}`}`;
}
