// An overwrite keeps the old creation time, so a file that must have another is made anew after its put.
import type { Entry } from '../../seaweed/generated/filer.js';
import { ConflictError, type TargetTree } from '../tree/target-tree.js';

/** A TTL counts from the creation time. Put over `previous`, this entry still expires when it should. */
export function outliving(wanted: Entry, previous: Entry): Entry {
  const { attributes } = wanted;
  if (!attributes?.ttlSec) return wanted;
  const headStart = Math.max(0, attributes.crtime - (previous.attributes?.crtime ?? 0));
  return { ...wanted, attributes: { ...attributes, ttlSec: Math.min(2 ** 31 - 1, attributes.ttlSec + headStart) } };
}

export async function setCreationTime(
  tree: TargetTree,
  path: string,
  { attributes }: Entry,
  signatures: number[],
): Promise<void> {
  // Read again, because the chunks may have been folded into manifests.
  const stored = await tree.lookup(path);
  if (!stored) throw new ConflictError('the entry was gone from the target right after it was written');
  if (!stored.attributes || !attributes) return;
  const { crtime, crtimeNs, ttlSec } = attributes;
  if (stored.attributes.crtime === crtime && (ttlSec === 0 || stored.attributes.ttlSec === ttlSec)) return;
  const remade = { ...stored, attributes: { ...stored.attributes, crtime, crtimeNs, ttlSec } };
  await tree.recreate(path, remade, stored, signatures);
}
