import type { SideName } from '../errors.js';
import type { Side } from '../job/options.js';
import type { Endpoint } from '../seaweed/endpoint.js';
import { NetworkTransport } from '../seaweed/network/network-transport.js';

export interface ConfiguredSide extends Side {
  readonly name: SideName;
}

export function openSide(
  side: SideName,
  endpoint: Endpoint,
  { proxy = false }: { securityFile?: string | undefined; proxy?: boolean | undefined },
): ConfiguredSide {
  return { name: side, endpoint, proxy, openTransport: () => new NetworkTransport({ side, proxy }) };
}
