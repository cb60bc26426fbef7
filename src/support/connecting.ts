// What all of weedsync's connections have in common.
import dns, { type LookupAddress } from 'node:dns';
import { isIP, type LookupFunction, type Socket } from 'node:net';

/** For each host name, the address that last accepted a connection. */
const workingAddresses = new Map<string, string | undefined>();

/** Tries the working address first, so that one which drops packets delays only the first connection. */
const lookUpWorkingFirst: LookupFunction = (host, options, done) =>
  dns.lookup(host, options, (error, found: string | LookupAddress[], family) => {
    const rank = ({ address }: LookupAddress): number => Number(address !== workingAddresses.get(host));
    done(error, Array.isArray(found) ? found.toSorted((a, b) => rank(a) - rank(b)) : found, family);
  });

/**
 * Options for `net.connect`. By default Node abandons each address of a name, except the last, after 250 ms: less than
 * a round trip between continents. Three seconds suffice for a satellite link that loses the first packet.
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

/** The SNI name, by which an ingress picks its certificate. TLS does not allow an IP address as SNI. */
export function serverNameOf(host: string): string | undefined {
  return isIP(host) ? undefined : host;
}

/** A suffix for the message of a failed connection. The variable's value is left out: it may contain a password. */
export function proxyVariableNote(): string {
  const name = PROXY_VARIABLES.find((variable) => process.env[variable]);
  return name === undefined ? '' : ` (${name} is set, but weedsync does not use it, and connects directly)`;
}
