// Finds a cluster's filers, and groups them by the store that they use.
import { messageOf, ServerError, type SideName, SuspectedSettingsError } from '../support/errors.js';
import { later } from '../support/time.js';
import { settlesWithin } from '../support/waiting.js';
import { formatAddress, parseAddress, type ServerAddress } from './endpoint.js';
import type { GetFilerConfigurationResponse } from './generated/filer.js';
import { type Answer, isForeignList, refuseBalancers, signatureOf } from './membership.js';
import { type Filer, type FilerNode, type Transport, WrongFilerError } from './transport.js';

/** Filers that report one signature share one store, and so one view of the tree. */
export interface Store {
  readonly signature: number;
  /** The addresses that reach the store, the named filers first. Two may lead to the same process. */
  readonly filers: readonly Filer[];
  /** How many filer processes use it. */
  readonly processes: number;
  /** The latest start of any of its filers, or undefined if no server can tell. */
  readonly startedAtNs: bigint | undefined;
}

export interface Topology {
  /** From the first named filer that answers, but with the oldest version of any, since filers upgrade one by one. */
  readonly configuration: GetFilerConfigurationResponse;
  /** The store of the first named filer that answers comes first. */
  readonly stores: readonly Store[];
  /** If there may be filers beyond those found, the reason. */
  readonly incomplete: string | undefined;
  /** What each filer of `stores` said of itself. */
  readonly configurations: ReadonlyMap<Filer, GetFilerConfigurationResponse>;
  readonly loneNode?: LoneNode;
}

/** A master's entry for a lone filer, which is checked once. */
interface LoneNode {
  readonly key: string;
  /** Set by the check. An answer that is too late for one discovery serves the next. */
  isForeign: boolean;
}

/** What is known from the last discovery. */
export interface Earlier {
  /** The filers found then stand in if no named one answers. */
  readonly topology: Topology;
  /** Asks the masters in parallel with the filers, so their list may be a moment older than the filers' answers. */
  readonly asksMastersAtOnce: boolean;
  /** The stores of the job's other cluster. */
  readonly foreignSignatures: readonly number[];
}

/** How long a lone filer's listed name is given. A name that leads to the local site by mistake answers sooner. */
const LONE_FILER_PATIENCE_MS = 500;
const FOREIGN_MASTER = 'the names of its master and filers lead to another cluster from here';

export function latestStartNs(stores: readonly Store[]): bigint {
  return stores.map(({ startedAtNs = 0n }) => startedAtNs).reduce(later, 0n);
}

export async function discover(
  side: SideName,
  transport: Transport,
  named: readonly ServerAddress[],
  earlier?: Earlier,
): Promise<Topology> {
  const ask = configurationAsker(side, transport, earlier?.foreignSignatures ?? []);
  const known = earlier?.topology;
  const expected = earlier?.asksMastersAtOnce ? known?.configuration : undefined;
  const earlyNodes = expected && listFilers(transport, expected);
  const { contacts, isByName } = await findContacts(side, ask, named, known);
  const [first] = contacts as [Answer];
  const { configuration } = first;
  const isAsExpected = expected && isByName && sameMasters(configuration, expected);
  const nodes = await ((isAsExpected && earlyNodes) || listFilers(transport, configuration));
  const knownSignatures = known?.stores.map(({ signature }) => signature) ?? [];
  // An address that still leads to the same store was already tested for a balancer.
  const isUnsampled = (contact: Answer): boolean =>
    known?.configurations.get(contact.filer)?.signature !== signatureOf(contact);

  const withoutMaster = async (reason: string): Promise<Topology> => {
    const [members] = await Promise.all([
      Promise.all(contacts.map(withOwnStart)),
      refuseBalancers(side, contacts.filter(isUnsampled)),
    ]);
    // A comma list is taken as the whole cluster.
    return topologyOf(first, contacts, members, named.length > 1 ? undefined : reason);
  };
  if (typeof nodes === 'string') return withoutMaster(`its master cannot be asked (${nodes})`);

  const askListed = async (): Promise<Answers | 'foreign'> => {
    const listed = await ask(nodes.map((node) => node.address));
    const { answers, failures } = listed;
    const leadsToOther = answers.length === 0 && failures.some(({ error }) => error instanceof WrongFilerError);
    const isComplete = failures.length === 0;
    return leadsToOther || (await isForeignList(contacts, { answers, isComplete }, knownSignatures))
      ? 'foreign'
      : listed;
  };

  // A lone filer is the one that just answered, under whatever address the master knows it.
  const [lone] = nodes;
  if (lone && nodes.length === 1 && contacts.length === 1) {
    const key = `${formatAddress(lone.address)} ${lone.joinedAtNs} ${configuration.signature}`;
    const loneNode = known?.loneNode?.key === key ? known.loneNode : { key, isForeign: false };
    if (loneNode !== known?.loneNode && transport.filer(lone.address) !== first.filer) {
      const asking = askListed().then((listed) => (loneNode.isForeign = listed === 'foreign'));
      await settlesWithin(LONE_FILER_PATIENCE_MS, asking);
    }
    if (loneNode.isForeign) return { ...(await withoutMaster(FOREIGN_MASTER)), loneNode };
    return { ...topologyOf(first, contacts, [{ ...first, startedAtNs: lone.joinedAtNs }], undefined), loneNode };
  }

  const listed = await askListed();
  if (listed === 'foreign') return withoutMaster(FOREIGN_MASTER);
  const joinedAt = new Map(nodes.map((node) => [formatAddress(node.address), node.joinedAtNs]));
  const members = listed.answers.map((answer) => ({
    ...answer,
    startedAtNs: joinedAt.get(formatAddress(answer.filer.address)),
  }));
  // Behind NAT a named filer is one of the listed ones, under an address that the master does not know.
  const aliases = contacts.filter((contact) => members.every((member) => signatureOf(member) !== signatureOf(contact)));
  for (const alias of aliases) members.push(await withOwnStart(alias));
  const routes = routesOf(contacts, listed.answers);
  if (listed.failures.length > 0) {
    const unlisted = routes.filter(({ filer }) => !joinedAt.has(formatAddress(filer.address)));
    await refuseBalancers(side, unlisted.filter(isUnsampled));
  }
  const unexplained = listed.failures.length > aliases.length ? listed.failures.map(({ address }) => address) : [];
  const incomplete =
    unexplained.length > 0 ? `its master lists ${unexplained.join(', ')}, which cannot be reached` : undefined;
  return topologyOf(first, routes, members, incomplete);
}

/** The contacts: the named filers that answer, or else those found earlier. Never empty. */
async function findContacts(
  side: SideName,
  ask: Ask,
  named: readonly ServerAddress[],
  known: Topology | undefined,
): Promise<{ contacts: Answer[]; isByName: boolean }> {
  const { answers, failures } = await ask(named);
  if (answers.length > 0) return { contacts: answers, isByName: failures.length === 0 };
  const standIns = await ask(known?.stores.flatMap(({ filers }) => filers.map(({ address }) => address)) ?? []);
  // Only an address that the user named can bring a new store by itself.
  const contacts = standIns.answers.filter(
    (answer) => known?.configurations.get(answer.filer)?.signature === signatureOf(answer),
  );
  if (contacts.length > 0) return { contacts, isByName: false };
  const errors = [...failures, ...standIns.failures].map(({ error }) => error);
  const denied = errors.find((error) => error instanceof ServerError && error.fault === 'denied');
  const reasons = failures.map(({ error }) => messageOf(error)).join('; ');
  const suspicion = errors.find((error) => error instanceof SuspectedSettingsError);
  throw denied ?? suspicion ?? new ServerError('unreachable', `cannot reach the ${side} cluster: ${reasons}`);
}

type Member = Answer & { readonly startedAtNs: bigint | undefined };

async function withOwnStart(answer: Answer): Promise<Member> {
  return { ...answer, startedAtNs: await answer.filer.startedAtNs().catch(() => undefined) };
}

/** `members` has each filer process once. */
function topologyOf(first: Answer, routes: Answer[], members: Member[], incomplete: string | undefined): Topology {
  return {
    configuration: withOldestVersion(first.configuration, members),
    stores: groupByStore(routes, members),
    incomplete,
    configurations: new Map(routes.map(({ filer, configuration }) => [filer, configuration])),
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

/** With several stores, replaces each named address by its store's listed ones: a named one may be a balancer. */
function routesOf(contacts: Answer[], listed: Answer[]): Answer[] {
  if (new Set(listed.map(signatureOf)).size <= 1) return [...contacts, ...listed];
  const ownAddresses = (contact: Answer): Answer[] => listed.filter((own) => signatureOf(own) === signatureOf(contact));
  return [
    ...contacts.flatMap((contact) => (ownAddresses(contact).length > 0 ? ownAddresses(contact) : contact)),
    ...listed,
  ];
}

interface Answers {
  readonly answers: Answer[];
  readonly failures: { readonly address: string; readonly error: unknown }[];
}

type Ask = (addresses: readonly ServerAddress[]) => Promise<Answers>;

/** Asks each filer for its configuration only once. A filer of the other cluster counts as failed. */
function configurationAsker(side: SideName, transport: Transport, foreignSignatures: readonly number[]): Ask {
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
      const address = formatAddress(filer.address);
      if (outcome?.status !== 'fulfilled') result.failures.push({ address, error: outcome?.reason });
      else if (!foreignSignatures.includes(outcome.value.signature))
        result.answers.push({ filer, configuration: outcome.value });
      else {
        const message = `${side} filer ${address}: the address now leads to the ${side === 'source' ? 'target' : 'source'} cluster`;
        result.failures.push({ address, error: new WrongFilerError(message) });
      }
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

function groupByStore(routes: Answer[], members: Member[]): Store[] {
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
