import { Keys, WHOLE_JOB } from '../../../src/checkpoint/keys.js';
import { Child, pb, tempFolder, Weedsync, type Cluster, type Tree } from '../../support/index.js';

// Both programs look for security.toml in the working folder and at home.
const folder = tempFolder();
export const ISOLATED = { cwd: folder, env: { HOME: folder } };

export function pairFlags(a: Tree, b: Tree): string[] {
  return [`-a=${a.filer.address}`, `-a.path=${a.root}`, `-b=${b.filer.address}`, `-b.path=${b.root}`];
}

export function twoWay(a: Tree, b: Tree, ...flags: string[]): Weedsync {
  return new Weedsync(['filer.sync', ...pairFlags(a, b), ...flags], ISOLATED);
}

export function oneWay(a: Tree, b: Tree, ...flags: string[]): Weedsync {
  return twoWay(a, b, '-isActivePassive', ...flags);
}

/** The real program. */
export function weed(binary: string, command: string, a: Tree, b: Tree, ...flags: string[]): Child {
  return new Child(binary, ['-logtostderr', command, ...pairFlags(a, b), ...flags], ISOLATED);
}

let marks = 0;

/** Writes a file on one side and waits for it on the other. */
export async function passMark(process: Child, from: Tree, to: Tree): Promise<void> {
  const name = `mark-${++marks}`;
  await from.put(name, name);
  await process.waitFor(`${to.at(name)}`, () => to.exists(name));
}

/** Gives a function that lets go of the lease of the direction from `from`. */
export async function takeLease(from: Tree, to: Tree): Promise<() => Promise<unknown>> {
  const { signature } = await from.filer.grpc.call('GetFilerConfiguration');
  const [name] = new Keys({ root: from.root, stores: [{ signature }] }, to.root).ofJob(WHOLE_JOB);
  const { renewToken } = await to.filer.grpc.call('DistributedLock', { name, secondsToLock: 170, owner: 'a test' });
  return () => to.filer.grpc.call('DistributedUnlock', { name, renewToken });
}

export const WITHOUT_MARKS = { skip: (path: string) => path.startsWith('mark-') };

/** What `weed filer.sync` would find under a key with this prefix. */
export async function weedCheckpoint(source: Cluster, target: Cluster, prefix: string): Promise<bigint | undefined> {
  const signature = Buffer.alloc(4);
  signature.writeInt32BE((await source.filer.grpc.call('GetFilerConfiguration')).signature);
  const { value } = await target.filer.grpc.call('KvGet', { key: Buffer.concat([Buffer.from(prefix), signature]) });
  return value.length > 0 ? Buffer.from(value).readBigInt64BE() : undefined;
}

/** The names in the events that the tree's filer has logged below it since then. */
export async function loggedNames(tree: Tree, sinceNs: bigint): Promise<string[]> {
  const { grpc } = tree.filer;
  const { SubscribeMetadataRequest: Request, SubscribeMetadataResponse: Response } = pb;
  // An old filer ends a bounded stream only at an event beyond the bound.
  const untilNs = await grpc.nowNs();
  await tree.filer.at('/').create('.beyond-the-bound');
  const stream = grpc.client.makeServerStreamRequest(
    '/filer_pb.SeaweedFiler/SubscribeLocalMetadata',
    (request: pb.SubscribeMetadataRequest) => Request.encode(request),
    (bytes: Buffer) => Response.decode(bytes),
    Request.create({ clientName: 'test', pathPrefix: `${tree.root}/`, sinceNs, untilNs }),
    { deadline: Date.now() + 60_000 },
  );
  const names: string[] = [];
  for await (const { eventNotification: event } of stream) {
    const entry = event?.newEntry ?? event?.oldEntry;
    if (entry) names.push(entry.name);
  }
  return names;
}

/** The series of `weed filer.sync`, as a value for each name with its sorted labels. */
export async function weedSeries(port: number): Promise<Map<string, number>> {
  const answer = await fetch(`http://127.0.0.1:${port}/metrics`, { signal: AbortSignal.timeout(30_000) });
  const lines = (await answer.text()).matchAll(/^SeaweedFS_filerSync_(\w+)\{(.*)} (\S+)$/gm);
  return new Map([...lines].map(([, name, labels, value]) => [`${name} ${labels.split(',').sort()}`, Number(value)]));
}
