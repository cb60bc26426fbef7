// The request that a job's runners stop. Its key covers only the two paths, so it reaches every shard, under any shard
// count and any address or identity of the source, and it can be read while the source is dead.
import { createHash } from 'node:crypto';
import { GuardError } from '../support/errors.js';
import { formatTime } from '../support/time.js';
import { decodeValue, encodeValue } from './record.js';
import type { Services } from './storage.js';

export interface JobRoots {
  readonly sourceRoot: string;
  readonly targetRoot: string;
}

/** Times are the target's. */
export type Fence =
  | { readonly state: 'open' }
  | { readonly state: 'promoted'; readonly atNs: bigint }
  /** It lapses unless it is renewed, so a cutover that dies leaves the job free to run. */
  | { readonly state: 'cutover'; readonly owner: string; readonly untilNs: bigint };

export const CUTOVER_LAPSE_MS = 10_000;

type StoredFence = Fence & { readonly sequence: number };

export class PromotedError extends GuardError {
  constructor({ targetRoot }: JobRoots, atNs: bigint) {
    super(
      `the target ${targetRoot} was promoted at ${formatTime(atNs).slice(0, 19)}Z, so this job may no longer write to it. ` +
        'A "weedsync cutover" in the other direction lifts that. ' +
        'So does "weedsync checkpoint reset", after which this job overwrites what clients have changed there',
    );
  }
}

/** One attempt. */
export async function readFence({ values }: Services, roots: JobRoots): Promise<StoredFence> {
  const copies = (await values.get(keyOf(roots))).flatMap((bytes) => decodeValue(bytes) ?? []) as StoredFence[];
  return copies.sort((a, b) => b.sequence - a.sequence)[0] ?? { state: 'open', sequence: 0 };
}

/** One attempt. `change` gives undefined to leave the fence as it is. Gives the fence that then stands. */
export async function changeFence(
  services: Services,
  roots: JobRoots,
  change: (fence: Fence) => Fence | undefined,
): Promise<Fence> {
  const present = await readFence(services, roots);
  const next = change(present);
  // An open fence is stored too, so that it outranks the copy in a store that was away.
  if (next) await services.values.put(keyOf(roots), encodeValue({ ...next, sequence: present.sequence + 1 }));
  return next ?? present;
}

export function haveSameRoots(a: JobRoots, b: JobRoots): boolean {
  return a.sourceRoot === b.sourceRoot && a.targetRoot === b.targetRoot;
}

function keyOf({ sourceRoot, targetRoot }: JobRoots): string {
  const identity = JSON.stringify([sourceRoot, targetRoot]);
  return `weedsync.fence.${createHash('sha256').update(identity).digest('hex').slice(0, 32)}`;
}
