// Two sites that were installed alike give their servers the same names, so a name may lead to the wrong site.
import { ServerError } from '../../support/errors.js';
import type { Cluster } from '../cluster.js';
import { formatAddress } from '../endpoint.js';
import type { Filer, Witness } from '../transport.js';

const COMPARED_ENTRIES = 4;

/** Data would be written to, or looked for in, another cluster. */
export class AstrayError extends ServerError {
  constructor(message: string) {
    super('denied', message);
  }
}

export function astrayServer({ side }: Cluster, { flag }: Witness, server: string): AstrayError {
  return new AstrayError(
    `from here, the name of the ${side}'s volume server ${server} leads to a server of another cluster: ` +
      `use ${flag}, which sends data through the ${side}'s filer`,
  );
}

/** For when the filer's HTTP port cannot say where the name leads. Throws if the job's other cluster uses it too. */
export async function refuseSharedName(
  cluster: Cluster,
  { flag }: Witness,
  { server, volumeId }: { readonly server: string; readonly volumeId: string },
  silence: ServerError,
): Promise<void> {
  // While the other cluster is down, nothing speaks against the name.
  const others = await cluster.other?.ask((filer) => filer.locateVolume(volumeId)).catch(() => undefined);
  if (!others?.includes(server)) return;
  const message =
    `both clusters have a volume server named ${server}, and only the ${cluster.side}'s filer can show which of them ` +
    `that leads to from here. Make its HTTP port usable, as ${flag} also needs: ${silence.message}`;
  throw silence.fault === 'denied' ? new AstrayError(message) : new ServerError(silence.fault, message);
}

/** Throws if a filer's HTTP port shows another tree than its gRPC port. Each may have a tunnel or a route of its own. */
export async function comparePorts(cluster: Cluster, witness: Witness, filer: Filer): Promise<void> {
  // Each store makes some of its top folders itself.
  if (cluster.stores.length > 1) return;
  const overGrpc = async (): Promise<string> => {
    const { entries } = await filer.list('/', '', COMPARED_ENTRIES);
    return entries.map(({ name, attributes }) => `${name} ${attributes?.crtime} ${attributes?.crtimeNs}`).join('/');
  };
  const overHttp = async (): Promise<string> => {
    const entries = (await witness.listRoot(filer.address, COMPARED_ENTRIES)).slice(0, COMPARED_ENTRIES);
    return entries.map(({ name, createdAt }) => `${name} ${secondsAndNsOf(createdAt)}`).join('/');
  };
  // A filer may have its listings turned off, which shows nothing.
  const [before, shown] = await Promise.all([overGrpc(), overHttp().catch(() => undefined)]);
  if (shown === undefined || shown === before) return;
  // A folder may have come or gone meanwhile.
  if ((await overHttp().catch(() => undefined)) !== shown || (await overGrpc()) !== before) return;
  throw new AstrayError(
    `${cluster.side} filer ${formatAddress(filer.address)}: its HTTP port leads to another cluster than its gRPC port; ` +
      'check the routes of the proxy or tunnel',
  );
}

function secondsAndNsOf(time: string): string {
  const nanoseconds = (/\.(\d+)/.exec(time)?.[1] ?? '').padEnd(9, '0');
  return `${Math.floor(Date.parse(time) / 1000)} ${Number(nanoseconds)}`;
}
