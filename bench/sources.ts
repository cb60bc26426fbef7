// Fills a source with each kind of work.
import { posix } from 'node:path';
import { Readable } from 'node:stream';
import pLimit from 'p-limit';
import { buildEntry, type EntryFields, pb } from '../test/support/filer-grpc.js';
import { Random, seededBytes } from '../test/support/random.js';
import type { Tree } from '../test/support/tree.js';
import { waitFor } from '../test/support/wait.js';

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
const WRITES_AT_ONCE = 32;
const ENTRIES_A_CALL = 500;

/** Gives the paths of the files, in about the order of their last writes. */
export type Fill = (tree: Tree) => Promise<string[]>;

export function smallFiles(count: number): Fill {
  return async (tree) => {
    const paths = numbered(count, (index) => `folder-${index % 100}/file-${index}`);
    for (let folder = 0; folder < Math.min(100, count); folder++) await tree.mkdir(`folder-${folder}`);
    await inParallel(paths, (path) => tree.put(path, seededBytes(4 * KiB, path)));
    return paths;
  };
}

export function overwrittenFiles(count: number, versions: number): Fill {
  return async (tree) => {
    const paths = numbered(count, (index) => `file-${index}`);
    for (let version = 0; version < versions; version++) {
      await inParallel(paths, (path) => tree.put(path, seededBytes(16 * KiB, `${path} ${version}`)));
    }
    return paths;
  };
}

export function largeFiles(count: number, mebibytes: number): Fill {
  return async (tree) => {
    const paths = numbered(count, (index) => `file-${index}`);
    for (const path of paths) {
      const random = new Random(path);
      const pieces = function* () {
        for (let piece = 0; piece < mebibytes; piece++) yield random.bytes(MiB);
      };
      await tree.put(path, Readable.from(pieces()), { headers: { 'content-length': `${mebibytes * MiB}` } });
    }
    return paths;
  };
}

/** One file in scope after each rename of a large folder that is not. */
export function needlesInHaystack(needles: number, eventsBetween: number): Fill {
  return async (tree) => {
    const renameHaystack = await eventMaker(tree.at('../haystack'), eventsBetween);
    const paths = numbered(needles, (index) => `file-${index}`);
    for (const path of paths) {
      await renameHaystack();
      await tree.put(path, seededBytes(4 * KiB, path));
    }
    return paths;
  };
}

/** Fills a folder. Each call of the result renames it, which logs `events` events. */
export async function eventMaker(tree: Tree, events: number): Promise<() => Promise<void>> {
  let round = 0;
  await tree.mkdir('round-0');
  const paths = numbered(events - 1, (index) => `round-0/file-${index}`);
  await inParallel(paths, (path) => tree.put(path, seededBytes(100, path)));
  return async () => {
    const [from, to] = [`round-${round}`, `round-${++round}`];
    // On a shared SQLite store, a rename is refused while another filer flushes its log.
    await waitFor('the rename', () => tree.rename(from, to).then(() => true));
  };
}

export function wideFolder(count: number): Fill {
  return async (tree) => {
    const paths = numbered(count, (index) => `entry-${index}`);
    await inParallel(paths, (path) => tree.create(path, { content: Buffer.from(path) }));
    return paths;
  };
}

export function appendedFile(chunkCount: number, appends: number): Fill {
  return async (tree) => {
    const offsets = numbered(chunkCount, (index) => index * KiB);
    const chunks = await inParallel(offsets, (offset) => tree.uploadChunk(seededBytes(KiB, offset), { offset }));
    await tree.create('file', { chunks });
    for (let append = 0; append < appends; append++) await tree.append('file', seededBytes(KiB, `append ${append}`));
    return ['file'];
  };
}

/** For trees that would take too long one entry at a time. */
export async function createMany(
  tree: Tree,
  count: number,
  describe: (index: number) => [path: string, fields: EntryFields],
): Promise<void> {
  for (let start = 0; start < count; start += ENTRIES_A_CALL) {
    const transactions = numbered(Math.min(ENTRIES_A_CALL, count - start), (offset) => {
      const [path, fields] = describe(start + offset);
      const lockKey = tree.path(path);
      const { dir: directory, base } = posix.parse(lockKey);
      const put = { type: pb.ObjectMutationType.PUT, directory, entry: buildEntry(base, fields) };
      return pb.ObjectTransactionRequest.create({ lockKey, mutations: [pb.ObjectMutation.create(put)] });
    });
    const { responses } = await tree.filer.grpc.call('ObjectTransactionBatch', { transactions });
    const failure = responses.find(({ error }) => error !== '');
    if (failure) throw new Error(`cannot fill ${tree}: ${failure.error}`);
  }
}

function numbered<T>(length: number, make: (index: number) => T): T[] {
  return Array.from({ length }, (_, index) => make(index));
}

function inParallel<T, R>(items: T[], task: (item: T) => Promise<R>): Promise<R[]> {
  return pLimit(WRITES_AT_ONCE).map(items, task);
}
