// The bytes of one file, decrypted if necessary.
import type { Decryptor } from '../../encryption/replica/decryptor.js';
import { isEncrypted } from '../../encryption/replica/outer-entry.js';
import { ChunkReader } from '../../seaweed/chunks/chunk-reader.js';
import { streamContent } from '../../seaweed/chunks/content.js';
import { flatten } from '../../seaweed/chunks/manifests.js';
import type { Cluster } from '../../seaweed/cluster.js';
import { hasSse, isRemoteOnly } from '../../seaweed/entry.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { folderOfKey, isDeleteMarker, latestOf } from '../../seaweed/object-versions.js';
import { UnresolvedError, UsageError } from '../../support/errors.js';
import { joinPath } from '../../support/paths.js';
import type { Retrier } from '../../support/retry.js';
import { readChunk, unlessLost } from './reading.js';

/** Reads the file at the cluster's root path or, in a versioned bucket, its latest version. */
export async function* bytesOfFile(
  cluster: Cluster,
  retrier: Retrier,
  decryptor: Decryptor | undefined,
): AsyncGenerator<Uint8Array> {
  const { root } = cluster;
  const chunks = new ChunkReader(cluster, false);
  const open = (path: string): Promise<Entry | undefined> =>
    unlessLost(retrier, `reading ${path}`, async () => {
      const stored = await cluster.lookup(path);
      if (stored && !decryptor && isEncrypted(stored))
        throw new UsageError(`${root} is encrypted: give --decrypt with a key file`);
      const flat = stored && (await flatten(stored, chunks));
      return flat && decryptor ? decryptor.open(flat, path) : flat;
    });
  const latest = latestOf(await open(folderOfKey(root)));
  const entry = await open(latest ? joinPath(folderOfKey(root), latest.name) : root);
  if (!entry || isDeleteMarker(entry)) throw new UsageError(`${root} does not exist on the cluster`);
  refuseOtherKinds(root, entry);
  if (hasSse(entry))
    throw new UnresolvedError('key', 'it has server-side encryption: restore it, and read it through S3');
  yield* streamContent(entry, (chunk) => readChunk(retrier, chunks, root, chunk));
}

function refuseOtherKinds(path: string, entry: Entry): void {
  const { isDirectory, chunks, content, attributes } = entry;
  const isObject = chunks.length > 0 || (content.length > 0 && Boolean(attributes?.mime));
  if (isDirectory && !isObject) throw new UsageError(`${path} is a folder: name a file`);
  if (attributes?.symlinkTarget) throw new UsageError(`${path} is a symbolic link to ${attributes.symlinkTarget}`);
  if (isRemoteOnly(entry)) throw new UnresolvedError('lost', 'its data is in a remote storage alone');
}
