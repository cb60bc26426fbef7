// A filer's HTTP port and its gRPC port may each have a tunnel or a route of its own, to different clusters.
import { joinPath } from '../../support/paths.js';
import type { Cluster } from '../cluster.js';
import { formatAddress } from '../endpoint.js';
import { LOG_FOLDER } from '../log-folder.js';
import type { Filer, FilerHttp } from '../transport.js';
import { MisroutedError } from './misrouting.js';

const COMPARED_ENTRIES = 4;
/** A mismatch must repeat this often, because a balancer may lead to a peer that has yet to learn of an entry. */
const ASKED_AGAIN = 8;

/** Throws if the two ports show different trees. */
export async function comparePorts(cluster: Cluster, filerHttp: FilerHttp, filer: Filer): Promise<void> {
  // Listings compare only with one store, because each store creates some top folders itself.
  const byListing = cluster.stores.length === 1 ? await listingsDiffer(filerHttp, filer) : undefined;
  if (!(byListing ?? (await landmarksDiffer(cluster, filerHttp, filer)))) return;
  throw new MisroutedError(
    `${cluster.side} filer ${formatAddress(filer.address)}: its HTTP port leads to another cluster than its gRPC port; ` +
      'check the routes of the proxy or tunnel',
  );
}

/** Undefined if the HTTP port gives no listing. */
async function listingsDiffer(filerHttp: FilerHttp, filer: Filer): Promise<boolean | undefined> {
  const overGrpc = async (): Promise<string> => {
    const { entries } = await filer.list('/', '', COMPARED_ENTRIES);
    return entries.map(({ name, attributes }) => `${name} ${attributes?.crtime} ${attributes?.crtimeNs}`).join('/');
  };
  const overHttp = async (): Promise<string | undefined> => {
    const entries = (await filerHttp.listRoot(filer.address, COMPARED_ENTRIES).catch(() => undefined))?.slice(
      0,
      COMPARED_ENTRIES,
    );
    return entries?.map(({ name, createdAt }) => `${name} ${secondsAndNsOf(createdAt)}`).join('/');
  };
  const [before, shown] = await Promise.all([overGrpc(), overHttp()]);
  if (shown === undefined) return undefined;
  if (shown === before) return false;
  // A folder may have come or gone meanwhile.
  return ((await overHttp()) === shown && (await overGrpc()) === before) || undefined;
}

/** Asks both ports for some paths of either cluster. */
async function landmarksDiffer({ other, root }: Cluster, filerHttp: FilerHttp, filer: Filer): Promise<boolean> {
  const foreign = other?.ask((its) => landmarksOn(its, other.root)).catch(() => []);
  const paths = new Set((await Promise.all([landmarksOn(filer, root), foreign ?? []])).flat());
  const differs = async (path: string): Promise<boolean> => {
    const isThere = async (): Promise<boolean> => (await filer.lookup(path)) !== undefined;
    const before = await isThere();
    for (let round = 0; round <= ASKED_AGAIN; round++)
      if ((await filerHttp.hasEntry(filer.address, path).catch(() => before)) === before) return false;
    return (await isThere()) === before;
  };
  return (await Promise.all([...paths].filter((path) => path !== '/').map(differs))).includes(true);
}

/** Paths that tell this cluster from others. A log file's name contains its filer's signature, so it is unique. */
async function landmarksOn(filer: Filer, root: string): Promise<string[]> {
  const firstIn = async (folder: string, count: number): Promise<string[]> =>
    (await filer.list(folder, '', count)).entries.map(({ name }) => joinPath(folder, name));
  const [top, [day]] = await Promise.all([firstIn('/', COMPARED_ENTRIES), firstIn(LOG_FOLDER, 1)]);
  return [root, ...top, ...(day === undefined ? [] : await firstIn(day, 1))];
}

function secondsAndNsOf(time: string): string {
  const nanoseconds = (/\.(\d+)/.exec(time)?.[1] ?? '').padEnd(9, '0');
  return `${Math.floor(Date.parse(time) / 1000)} ${Number(nanoseconds)}`;
}
