// Finds out whether two sides with one signature are one store, or were made from the same disks.
import { randomInt } from 'node:crypto';
import type { Cluster } from './cluster.js';
import { type CopyTags, NO_TAG, readTag, TAG_KEY } from './copy-tag.js';
import type { Store } from './topology.js';

/** Undefined unless the two clusters have one signature but different stores. Does not retry. */
export async function tagsOfCopies(source: Cluster, target: Cluster): Promise<CopyTags | undefined> {
  const [signature] = source.signatures.filter((each) => target.signatures.includes(each)).sort();
  const [own, other] = [source, target].map(({ stores }) => stores.find((store) => store.signature === signature));
  // No two processes start in the same nanosecond.
  if (!own || !other || (own.startedAtNs !== undefined && own.startedAtNs === other.startedAtNs)) return undefined;
  const sourceTag = await tagOf(source, own);
  let targetTag = await tagOf(target, other);
  if (targetTag === NO_TAG || targetTag === sourceTag) {
    targetTag = randomInt(1, 2 ** 31);
    await target.ask((filer) => filer.kvPut(TAG_KEY, Buffer.from(String(targetTag))), other);
  }
  // If the source's tag changed, the store is shared. Any change counts: another process may run this test too.
  return (await tagOf(source, own)) === sourceTag
    ? { signature: own.signature, source: sourceTag, target: targetTag }
    : undefined;
}

async function tagOf(cluster: Cluster, store: Store): Promise<number> {
  return readTag(await cluster.ask((filer) => filer.kvGet(TAG_KEY), store));
}
