import { UsageError, type SideName } from '../errors.js';
import type { Side } from '../job/options.js';
import type { Endpoint } from '../seaweed/endpoint.js';
import type { Access } from '../seaweed/network/access.js';
import { NetworkTransport } from '../seaweed/network/network-transport.js';
import { configuredMasterKey, type MasterKey } from './master-key.js';
import { SecuritySettings } from './settings.js';
import { grpcTlsOf, httpTlsOf } from './tls-settings.js';

export interface ConfiguredSide extends Side {
  readonly name: SideName;
  readonly settings: SecuritySettings;
  /** The SSE-S3 master key, if the settings hold it. */
  readonly masterKey: MasterKey | undefined;
}

export interface SideFlags {
  readonly securityFile?: string | undefined;
  readonly proxy?: boolean | undefined;
}

/** Reads and checks a side's settings, and connects to nothing. Throws a UsageError that names the setting. */
export function openSide(
  side: SideName,
  endpoint: Endpoint,
  { securityFile, proxy = false }: SideFlags,
): ConfiguredSide {
  try {
    const settings = securityFile === undefined ? SecuritySettings.found() : SecuritySettings.named(securityFile);
    const access = accessOf(side, settings, proxy);
    const masterKey = configuredMasterKey(settings);
    return { name: side, endpoint, proxy, settings, masterKey, openTransport: () => new NetworkTransport(access) };
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${side}: ${error.message}`) : error;
  }
}

function accessOf(side: SideName, settings: SecuritySettings, proxy: boolean): Access {
  return {
    side,
    proxy,
    securityFile: settings.file,
    grpcTls: grpcTlsOf(settings),
    httpTls: httpTlsOf(settings, proxy),
    signingKeys: {
      volumeRead: settings.text('jwt.signing.read.key'),
      volumeWrite: settings.text('jwt.signing.key'),
      filerRead: settings.text('jwt.filer_signing.read.key'),
      filerWrite: settings.text('jwt.filer_signing.key'),
    },
  };
}
