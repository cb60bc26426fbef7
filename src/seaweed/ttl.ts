import type { Entry } from './generated/filer.js';

export const TTL_UNIT_SECONDS: Readonly<Record<string, number>> = {
  m: 60,
  h: 3600,
  d: 86_400,
  w: 604_800,
  M: 2_592_000,
  y: 31_536_000,
};
const LARGEST_COUNT = 255;
/** 68 years, the most that a request can state. */
const LONGEST_TTL_SECONDS = 68 * 31_536_000;

/** A volume's TTL is a small count of one unit, and a filer rounds down. Data must not expire before its entry. */
export function volumeTtlSeconds(entryTtlSeconds: number): number {
  const unit = Object.values(TTL_UNIT_SECONDS).find((seconds) => entryTtlSeconds <= seconds * LARGEST_COUNT);
  const seconds = unit === undefined ? 0 : Math.ceil(entryTtlSeconds / unit) * unit;
  return seconds > 0 && seconds < 2 ** 31 ? seconds : 0;
}

/** Reads a TTL as filer.conf has it, such as `7d`. 0 for none. */
export function parseTtl(text: string): number {
  const [, count = '0', unit] = /^(\d+)([mhdwMy])?$/.exec(text) ?? [];
  return Number(count) * (TTL_UNIT_SECONDS[unit ?? 'm'] as number);
}

/**
 * The TTL for an entry's chunks. A rule's TTL applies to all data without one, but not to folders and remote entries,
 * so their chunks ask for the longest.
 */
export function dataTtlSeconds({ isDirectory, remoteEntry, attributes }: Entry, ruleTtlSeconds: number): number {
  const escapesRule = (isDirectory || remoteEntry) && ruleTtlSeconds > 0;
  return escapesRule ? LONGEST_TTL_SECONDS : (attributes?.ttlSec ?? 0);
}
