import type { Entry } from '../seaweed/generated/filer.js';
import type { MasterKey } from './master-key.js';

/** What is known of both clusters' SSE-S3 master keys. */
export interface MasterKeys {
  /** The keys that a source object may be under. */
  readonly opening: readonly MasterKey[];
  /** The message for an object that none of them opens. */
  readonly refusal: string;
  /** The target's master key. Throws a UsageError if that is not known for certain. */
  requireTarget(): MasterKey;
}

/** Makes the SSE-S3 keys of a source's entries readable on the target. */
export interface SseTranslator {
  readonly masterKeys: MasterKeys;
  /**
   * The entry as the target must store it: the same object if nothing changes, otherwise a copy. `entry` has no
   * manifests. Throws an UnresolvedError if a key opens with neither master key.
   */
  translate(entry: Entry): Entry;
  /**
   * Whether two values that differ in their bytes wrap the same data key for the same master key.
   * `field` is an extended attribute's name, or undefined for a chunk's `sse_metadata`.
   */
  sameKey(field: string | undefined, translated: Uint8Array, stored: Uint8Array): boolean;
}
