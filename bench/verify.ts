// `verify` beside `weed filer.sync.verify`, on two equal trees.
import { createHash } from 'node:crypto';
import { cp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Child } from '../test/support/child.js';
import { tempFolder } from '../test/support/cleanup.js';
import { startCluster, type Cluster } from '../test/support/cluster.js';
import { pb } from '../test/support/filer-grpc.js';
import { Weedsync } from '../test/support/weedsync.js';
import { formatCount, formatRatio, formatSeconds, medianBy, note, type Report } from './report.js';
import { scaled, type Settings } from './settings.js';
import { createMany } from './sources.js';
import { measureBetween, type Measurement } from './usage.js';

const PATH = '/bench';
export const FILES_A_FOLDER = 19;
const PARTS = 10;
const PARENTS_A_PART = 25;
/** A run that takes longer than this is not repeated. */
const LONG_SECONDS = 40;

export async function verify(settings: Settings, report: Report): Promise<void> {
  const foldersAPart = PARENTS_A_PART * scaled(200, settings);
  await using source = await startCluster();
  await using target = await startCluster({ relayed: true });
  await fillWithEntries(source, PARTS * foldersAPart);
  await copyStore(source, target);
  const entriesAPart = 1 + PARENTS_A_PART + foldersAPart * (FILES_A_FOLDER + 1);

  // Far away, the peer would take eight minutes for the whole tree.
  for (const { roundTripMs, path, entries, folders } of [
    { roundTripMs: 0, path: PATH, entries: 1 + PARTS * entriesAPart, folders: PARTS * foldersAPart },
    { roundTripMs: 40, path: `${PATH}/part-0`, entries: entriesAPart, folders: foldersAPart },
  ]) {
    target.eachRelay((relay) => relay.delay(roundTripMs));
    // With no distance, the relay would only take processor time from the tools.
    const address = roundTripMs > 0 ? target.filer.address : `127.0.0.1:${target.filer.port}`;
    const peerFlags = [`-a=${source.filer.address}`, `-a.path=${path}`, `-b=${address}`, `-b.path=${path}`];
    const tools = {
      'weedsync verify': () => new Weedsync(['verify', source.at(path), address + path, '--json']),
      'weed filer.sync.verify': () =>
        new Child(source.weed, ['filer.sync.verify', ...peerFlags], { cwd: tempFolder() }),
    };
    const runs = new Map(Object.keys(tools).map((name) => [name, [] as Measurement[]]));
    for (let round = 0; round < settings.runs; round++) {
      for (const [name, start] of Object.entries(tools)) {
        if ((runs.get(name)![0]?.seconds ?? 0) > LONG_SECONDS) continue;
        let child!: Child;
        runs.get(name)!.push(await measureBetween(source, target, () => (child = start())));
        const count = child instanceof Weedsync ? entries : folders * FILES_A_FOLDER;
        if (!new RegExp(`\\b${count}\\b`).test(child.stdout))
          throw new Error(`${name} did not compare ${count}: ${child.stdout}`);
        note(`  ${name}: ${formatSeconds(runs.get(name)!.at(-1)!.seconds)}`);
      }
    }
    const [ours, other] = [...runs.values()].map((list) => medianBy(list, ({ seconds }) => seconds)) as [
      Measurement,
      Measurement,
    ];
    const work = `${formatCount(entries)} entries, target ${roundTripMs} ms away`;
    report.add('Comparing two equal trees', {
      Work: work,
      'weedsync verify': formatSeconds(ours.seconds),
      'weed filer.sync.verify': formatSeconds(other.seconds),
      Ratio: formatRatio(other.seconds / ours.seconds),
    });
    report.addUsage(work, 'weedsync verify', ours);
    report.addUsage(work, 'weed filer.sync.verify', other);
  }
}

/** Entries alone, since neither tool reads data. Each chunk names itself as its origin, as a copy's would. */
export function fillWithEntries(cluster: Cluster, folders: number): Promise<void> {
  return createMany(cluster.at(PATH), folders * FILES_A_FOLDER, (index) => {
    const folder = Math.floor(index / FILES_A_FOLDER);
    const part = Math.floor((folder * PARTS) / folders);
    const path = `part-${part}/parent-${folder % PARENTS_A_PART}/folder-${folder}/file-${index % FILES_A_FOLDER}`;
    const md5 = createHash('md5').update(path).digest();
    const fileId = `1,01${md5.toString('hex', 0, 7)}`;
    const eTag = md5.toString('base64');
    const chunk = pb.FileChunk.create({ fileId, sourceFileId: fileId, size: 4096, eTag, modifiedTsNs: 1n });
    return [path, { chunks: [chunk], attributes: { md5 } }];
  });
}

/** Far quicker than a sync. The target keeps its own signature. */
export async function copyStore(source: Cluster, target: Cluster): Promise<void> {
  const key = Buffer.from('filer.store.id');
  const { value } = await target.filer.grpc.call('KvGet', { key });
  const storeOf = (cluster: Cluster): string => join(cluster.filer.process.options.cwd!, 'filerldb2');
  await Promise.all([source.kill(), target.kill()]);
  await rm(storeOf(target), { recursive: true });
  await cp(storeOf(source), storeOf(target), { recursive: true });
  await target.start();
  await target.filer.grpc.call('KvPut', { key, value });
  await target.kill();
  await Promise.all([source.start(), target.start()]);
}
