// What a filer can do, by the release that brought it. docs/versions.md tells users the same.
import { UsageError } from '../support/errors.js';

export type Release = readonly [major: number, minor: number];

export const FEATURES = {
  /** `StreamMutateEntry`, which carries every write. */
  mutationStream: [4, 18],
  /** A subscription can name its log files, instead of streaming them. */
  fileReferences: [4, 18],
  /** An entry's mtime has nanoseconds. */
  preciseMtime: [4, 20],
  /** An idle subscription says that it is drained. */
  heartbeats: [4, 28],
  /** `ObjectTransaction`. */
  transactions: [4, 29],
  /** A subscription starts where it is asked to: it leaves out no log file, and repeats none. */
  exactStart: [4, 44],
  /** A write in `ObjectTransaction` or its batch obeys the rules of filer.conf, as `CreateEntry` does. */
  writeGroups: [4, 44],
  /** A conditional write is passed to the one filer that owns the path's lock. */
  writeOwners: [4, 47],
  /** A write can require that the whole entry is still as it was read. */
  entryConditions: [4, 48],
  /** SSE chunks may lie in a manifest. An older gateway looks for their keys in the entry alone. */
  sseManifests: [4, 48],
} as const satisfies Record<string, Release>;

export type Feature = keyof typeof FEATURES;

export function isAtLeast(version: { majorVersion: number; minorVersion: number }, [major, minor]: Release): boolean {
  return version.majorVersion > major || (version.majorVersion === major && version.minorVersion >= minor);
}

export function formatRelease([major, minor]: Release): string {
  return `${major}.${String(minor).padStart(2, '0')}`;
}

export function tooOldToWrite(side: string, version: string): UsageError {
  const least = formatRelease(FEATURES.mutationStream);
  return new UsageError(
    `the ${side} runs SeaweedFS ${version}, and weedsync can write only to ${least} or later: upgrade its filers`,
  );
}
