// Finds a cluster's filers, and groups them by the store that they use.
import { messageOf, ServerError, type SideName } from '../support/errors.js';
import { later } from '../support/time.js';
import { formatAddress, parseAddress, type ServerAddress } from './endpoint.js';
import type { GetFilerConfigurationResponse } from './generated/filer.js';
import type { Filer, FilerNode, Transport } from './transport.js';

/** Filers that report one signature share one store, and so one view of the tree. */
export interface Store {
  readonly signature: number;
  /** Ways to reach it, the named filers first. Two may lead to the same process. */
  readonly filers: readonly Filer[];
  /** How many filer processes use it. */
  readonly processes: number;
  /** The latest start of any of its filers, or undefined if no server can tell. */
  readonly startedAtNs: bigint | undefined;
}

export interface Topology {
  /** Of the first named filer that answers, but with the oldest version of any: an upgrade takes them in turn. */
  readonly configuration: GetFilerConfigurationResponse;
  /** That filer's store comes first. */
  readonly stores: readonly Store[];
  /** Set if there may be filers beyond those found: says why. */
  readonly incomplete: string | undefined;
}

interface Answer {
  readonly filer: Filer;
  readonly configuration: GetFilerConfigurationResponse;
}

export function latestStartNs(stores: readonly Store[]): bigint {
  return stores.map(({ startedAtNs = 0n }) => startedAtNs).reduce(later, 0n);
}

/**
 * `known` are filers found earlier, which stand in if no named one answers. The masters of an `expected` configuration
 * are asked at once, so their list may be a moment older than the filers' answers.
 */
export async function discover(
  side: SideName,
  transport: Transport,
  named: readonly ServerAddress[],
  known: readonly ServerAddress[],
  expected?: GetFilerConfigurationResponse,
): Promise<Topology> {
  const ask = questioner(transport);
  const earlyNodes = expected && listFilers(transport, expected);
  let { answers: entrances, failures } = await ask(named);
  const silentNamed = failures;
  if (entrances.length === 0) ({ answers: entrances, failures } = await ask([...named, ...known]));
  const [first] = entrances;
  if (!first) {
    const denied = failures.find(({ error }) => error instanceof ServerError && error.fault === 'denied');
    const reasons = silentNamed.map(({ error }) => messageOf(error)).join('; ');
    throw denied?.error ?? new ServerError('unreachable', `cannot reach the ${side} cluster: ${reasons}`);
  }

  const { configuration } = first;
  const isAsExpected = expected && silentNamed.length === 0 && sameMasters(configuration, expected);
  const nodes = await ((isAsExpected && earlyNodes) || listFilers(transport, configuration));
  if (typeof nodes === 'string') {
    const starts = await Promise.all(entrances.map(({ filer }) => filer.startedAtNs().catch(() => undefined)));
    const members = entrances.map((answer, index) => ({ ...answer, startedAtNs: starts[index] }));
    return {
      configuration: withOldestVersion(configuration, members),
      stores: groupByStore(entrances, members),
      // A comma list is taken as the whole cluster.
      incomplete: named.length > 1 ? undefined : `its master cannot be asked (${nodes})`,
    };
  }

  // A lone filer is the one that just answered, under whatever address the master knows it.
  if (nodes.length === 1 && entrances.length === 1) {
    const stores = groupByStore(entrances, [{ ...first, startedAtNs: nodes[0]?.joinedAtNs }]);
    return { configuration, stores, incomplete: undefined };
  }

  const listed = await ask(nodes.map((node) => node.address));
  const joinedAt = new Map(nodes.map((node) => [formatAddress(node.address), node.joinedAtNs]));
  const members = listed.answers.map((answer) => ({
    ...answer,
    startedAtNs: joinedAt.get(formatAddress(answer.filer.address)),
  }));
  // Behind NAT a named filer is one of the listed ones, under an address that the master does not know.
  const aliases = entrances.filter(({ configuration: { signature } }) =>
    members.every((member) => member.configuration.signature !== signature),
  );
  for (const alias of aliases) {
    members.push({ ...alias, startedAtNs: await alias.filer.startedAtNs().catch(() => undefined) });
  }
  const unexplained = listed.failures.length > aliases.length ? listed.failures.map(({ address }) => address) : [];
  return {
    configuration: withOldestVersion(configuration, members),
    stores: groupByStore(routesOf(entrances, listed.answers), members),
    incomplete:
      unexplained.length > 0 ? `its master lists ${unexplained.join(', ')}, which cannot be reached` : undefined,
  };
}

function sameMasters(a: GetFilerConfigurationResponse, b: GetFilerConfigurationResponse): boolean {
  return a.filerGroup === b.filerGroup && a.masters.join() === b.masters.join();
}

function withOldestVersion(first: GetFilerConfigurationResponse, answers: Answer[]): GetFilerConfigurationResponse {
  const [{ version, majorVersion, minorVersion } = first] = answers
    .map(({ configuration }) => configuration)
    .sort((a, b) => a.majorVersion - b.majorVersion || a.minorVersion - b.minorVersion);
  return { ...first, version, majorVersion, minorVersion };
}

/** A named address may be a load balancer. Among several stores, it could lead to another at each connection. */
function routesOf(entrances: Answer[], listed: Answer[]): Answer[] {
  const signatureOf = ({ configuration }: Answer): number => configuration.signature;
  if (new Set(listed.map(signatureOf)).size <= 1) return [...entrances, ...listed];
  const ownAddresses = (entrance: Answer): Answer[] =>
    listed.filter((own) => signatureOf(own) === signatureOf(entrance));
  return [
    ...entrances.flatMap((entrance) => (ownAddresses(entrance).length > 0 ? ownAddresses(entrance) : entrance)),
    ...listed,
  ];
}

interface Answers {
  readonly answers: Answer[];
  readonly failures: { readonly address: string; readonly error: unknown }[];
}

/** Asks each filer for its configuration, once however often it is named. */
function questioner(transport: Transport): (addresses: readonly ServerAddress[]) => Promise<Answers> {
  const asked = new Map<Filer, Promise<GetFilerConfigurationResponse>>();
  return async (addresses) => {
    const filers = [...new Set(addresses.map((address) => transport.filer(address)))];
    const outcomes = await Promise.allSettled(
      filers.map((filer) => {
        const answer = asked.get(filer) ?? filer.configuration();
        asked.set(filer, answer);
        return answer;
      }),
    );
    const result: Answers = { answers: [], failures: [] };
    filers.forEach((filer, index) => {
      const outcome = outcomes[index];
      if (outcome?.status === 'fulfilled') result.answers.push({ filer, configuration: outcome.value });
      else result.failures.push({ address: formatAddress(filer.address), error: outcome?.reason });
    });
    return result;
  };
}

/** The filers that a master knows, or the reason why none would say. */
async function listFilers(
  transport: Transport,
  { masters, filerGroup }: GetFilerConfigurationResponse,
): Promise<FilerNode[] | string> {
  try {
    // Only the leader knows the filers; the others answer with an empty list.
    return await Promise.any(
      masters.map(async (master) => {
        const nodes = await transport.listFilers(parseAddress(master), filerGroup);
        if (nodes.length === 0) throw new Error(`${master} lists no filer`);
        return nodes;
      }),
    );
  } catch (error) {
    return (error as AggregateError).errors.map(messageOf).join('; ') || 'the filer names no master';
  }
}

/** `members` has each filer process once. */
function groupByStore(routes: Answer[], members: (Answer & { startedAtNs: bigint | undefined })[]): Store[] {
  return [...new Set(routes.map((route) => route.configuration.signature))].map((signature) => {
    const inStore = (answer: Answer): boolean => answer.configuration.signature === signature;
    const processes = members.filter(inStore);
    const starts = processes.flatMap(({ startedAtNs }) => startedAtNs ?? []);
    return {
      signature,
      filers: [...new Set(routes.filter(inStore).map((route) => route.filer))],
      processes: processes.length,
      startedAtNs: starts.length > 0 ? starts.reduce(later) : undefined,
    };
  });
}
