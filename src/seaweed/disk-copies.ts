// A cluster that was made by copying another's disks reports the same store signature, as if the two were one.
// A random tag in the target's key-value store tells them apart: one store shows it on both sides.
import { randomInt } from 'node:crypto';
import type { Cluster } from './cluster.js';
import type { Store } from './topology.js';

/** Stored on the target, so it must never change. */
const TAG_KEY = Buffer.from('weedsync.tag');
const NO_TAG = 0;

export interface CopyTags {
  /** 0 for a cluster that has never been a target of its copy. */
  readonly source: number;
  readonly target: number;
}

/** Undefined unless the two have one signature and different stores. One attempt. */
export async function tagsOfCopies(source: Cluster, target: Cluster): Promise<CopyTags | undefined> {
  const [signature] = source.signatures.filter((each) => target.signatures.includes(each)).sort();
  const [own, other] = [source, target].map(({ stores }) => stores.find((store) => store.signature === signature));
  // No two processes start in the same nanosecond.
  if (!own || !other || (own.startedAtNs !== undefined && own.startedAtNs === other.startedAtNs)) return undefined;
  const sourceTag = await readTag(source, own);
  let targetTag = await readTag(target, other);
  if (targetTag === NO_TAG || targetTag === sourceTag) {
    targetTag = randomInt(1, 2 ** 31);
    await target.ask((filer) => filer.kvPut(TAG_KEY, Buffer.from(String(targetTag))), other);
  }
  // Any change counts, because another process may be asking the same question.
  return (await readTag(source, own)) === sourceTag ? { source: sourceTag, target: targetTag } : undefined;
}

async function readTag(cluster: Cluster, store: Store): Promise<number> {
  return Number(Buffer.from(await cluster.ask((filer) => filer.kvGet(TAG_KEY), store)).toString()) || NO_TAG;
}
