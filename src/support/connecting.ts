// What all of weedsync's connections have in common.
import dns, { type LookupAddress } from 'node:dns';
import { isIP, type LookupFunction, type Socket } from 'node:net';

/** By host name. */
const workingAddresses = new Map<string, string | undefined>();

/** So an address that drops packets is waited for once, and not by each connection. */
const lookUpWorkingFirst: LookupFunction = (host, options, done) =>
  dns.lookup(host, options, (error, found: string | LookupAddress[], family) => {
    const rank = ({ address }: LookupAddress): number => Number(address !== workingAddresses.get(host));
    done(error, Array.isArray(found) ? found.toSorted((a, b) => rank(a) - rank(b)) : found, family);
  });

/**
 * For `net.connect`. Node gives up each of a name's addresses but the last after 250 ms, which is less than one round
 * trip between continents. This is enough for a satellite link that loses the first packet.
 */
export const EACH_ADDRESS = {
  autoSelectFamily: true,
  autoSelectFamilyAttemptTimeout: 3000,
  lookup: lookUpWorkingFirst,
} as const;

export function noteConnected(host: string, { remoteAddress }: Socket): void {
  if (!isIP(host)) workingAddresses.set(host, remoteAddress);
}

const PROXY_VARIABLES = ['HTTPS_PROXY', 'HTTP_PROXY', 'ALL_PROXY'].flatMap((name) => [name, name.toLowerCase()]);

/** The name by which an ingress picks its certificate. TLS allows no IP address there. */
export function serverNameOf(host: string): string | undefined {
  return isIP(host) ? undefined : host;
}

/** Ends the message of a connection that failed. The variable's value may hold a password, so it is left out. */
export function proxyVariableNote(): string {
  const name = PROXY_VARIABLES.find((variable) => process.env[variable]);
  return name === undefined ? '' : ` (${name} is set, but weedsync does not use it, and connects directly)`;
}
