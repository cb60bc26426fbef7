import { UsageError, type SideName } from '../support/errors.js';
import type { Side } from './options.js';
import type { Endpoint } from '../seaweed/endpoint.js';
import { flagOf, type Access, type FlagNames, type SigningKeys } from '../seaweed/network/access.js';
import { NetworkTransport } from '../seaweed/network/network-transport.js';
import { configuredMasterKey, type MasterKey } from '../encryption/master-key.js';
import { SecuritySettings } from '../seaweed/security/settings.js';
import { grpcTlsOf, httpTlsOf, refusePlainText } from '../seaweed/security/tls-settings.js';

export interface ConfiguredSide extends Side {
  readonly name: SideName;
  readonly settings: SecuritySettings;
  /** The flag that names the side's security file. */
  readonly securityFlag: string;
  readonly masterKey: MasterKey | undefined;
}

export interface SideFlags {
  readonly securityFile?: string | undefined;
  readonly proxy?: boolean | undefined;
  /** Where to look first if no file is named, like the -config_dir of `weed`. */
  readonly configFolder?: string | undefined;
  /** A signing key that the named file lacks comes from where `weed` looks, as in `weed filer.sync`. */
  readonly inheritKeys?: boolean | undefined;
  /** Set where the flags are not --source-security and the like. */
  readonly flagNames?: FlagNames | undefined;
}

/** Reads and checks a side's settings, and connects to nothing. Throws a UsageError that names the setting. */
export function openSide(side: SideName, endpoint: Endpoint, flags: SideFlags): ConfiguredSide {
  const { securityFile, proxy = false, configFolder, inheritKeys, flagNames } = flags;
  try {
    const settings =
      securityFile === undefined ? SecuritySettings.found(configFolder) : SecuritySettings.named(securityFile);
    const access: Access = {
      side,
      proxy,
      flagNames,
      securityFile: settings.file,
      grpcTls: grpcTlsOf(settings),
      httpTls: httpTlsOf(settings, proxy),
      signingKeys: signingKeysOf(
        settings,
        inheritKeys && settings.wasNamed ? SecuritySettings.found(configFolder) : undefined,
      ),
    };
    refusePlainText(endpoint, access);
    return {
      name: side,
      endpoint,
      proxy,
      settings,
      securityFlag: flagOf(access, 'security'),
      masterKey: configuredMasterKey(settings),
      openTransport: () => new NetworkTransport(access),
    };
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${side}: ${error.message}`) : error;
  }
}

function signingKeysOf(own: SecuritySettings, inherited: SecuritySettings | undefined): SigningKeys {
  const key = (name: string): string | undefined => own.text(name) ?? inherited?.text(name);
  return {
    volumeRead: key('jwt.signing.read.key'),
    volumeWrite: key('jwt.signing.key'),
    filerRead: key('jwt.filer_signing.read.key'),
    filerWrite: key('jwt.filer_signing.key'),
  };
}
