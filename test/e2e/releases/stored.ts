// Each JSON file here holds what a release stored: the target's values and entries, and the source that they copy.
// Never change one. Add a file when a release stores something new; record.ts makes one.
import { readFileSync } from 'node:fs';
import { type Cluster, type Pair, pb, waitFor } from '../../support/index.js';

export interface StoredCluster {
  signature: number;
  /** By file id: as text, or in base64. */
  chunks?: Record<string, string>;
  blobs?: Record<string, string>;
  /** Protobuf in base64, by path. */
  entries: Record<string, string>;
}

export function readRelease(name: string) {
  return JSON.parse(readFileSync(new URL(`${name}.json`, import.meta.url), 'utf8'));
}

/** Makes two new clusters into those that the release left. */
export async function loadRelease(pair: Pair, stored): Promise<void> {
  await Promise.all([load(pair.source, stored.source), load(pair.target, stored.target)]);
  // Only these are moved to the present: this source's log, and its filer, have only just begun.
  await pair.source.linkFilers();
  const nowNs = await pair.source.filer.grpc.nowNs();
  for (const [key, text] of Object.entries<string>(stored.values)) {
    const value = Buffer.from(text.replace(/"(positionNs|lastEventNs|startedAtNs)":"\d+"/g, `"$1":"${nowNs}"`));
    await pair.target.filer.grpc.call('KvPut', { key: Buffer.from(key), value });
  }
}

export async function putChunk(cluster: Cluster, fileId: string, body: string | Buffer): Promise<void> {
  await waitFor(`chunk ${fileId}`, () => cluster.volume.http.fetch('PUT', `/${fileId}`, { body }));
}

async function load(cluster: Cluster, { signature, chunks = {}, blobs = {}, entries }: StoredCluster): Promise<void> {
  const value = Buffer.alloc(4);
  value.writeInt32BE(signature);
  await cluster.filer.grpc.call('KvPut', { key: Buffer.from('filer.store.id'), value });
  await cluster.kill();
  await cluster.start();
  // A bucket's chunks are in volumes of its own, which get the same ids again.
  for (const bucket of Object.keys(entries).filter((path) => /^\/buckets\/[^/]+$/.test(path)))
    await cluster.filer.grpc.call('AssignVolume', { count: 1, path: `${bucket}/object` });
  for (const [fileId, text] of Object.entries(chunks)) await putChunk(cluster, fileId, text);
  for (const [fileId, bytes] of Object.entries(blobs)) await putChunk(cluster, fileId, Buffer.from(bytes, 'base64'));
  for (const [path, bytes] of Object.entries(entries))
    await cluster.at().create(path, pb.Entry.decode(Buffer.from(bytes, 'base64')));
}
