// A cluster that was made by copying another's disks reports the same store signature, as if the two were one.
// A random tag in the target's key-value store tells them apart: one store shows it on both sides.

/** The key is stored on the target, so it must never change. */
export const TAG_KEY = Buffer.from('weedsync.tag');
export const NO_TAG = 0;

export interface CopyTags {
  /** The signature that both sides report. */
  readonly signature: number;
  /** NO_TAG for a cluster that has never been a target of its copy. */
  readonly source: number;
  readonly target: number;
}

export function readTag(value: Uint8Array): number {
  return Number(Buffer.from(value).toString()) || NO_TAG;
}
