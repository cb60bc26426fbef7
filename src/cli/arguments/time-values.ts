import { TTL_UNIT_SECONDS } from '../../seaweed/ttl.js';
import { UsageError } from '../../support/errors.js';
import { type Moment, msToNs } from '../../support/time.js';

const UNIT_MS: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, h: 3_600e3, d: 86_400e3, w: 604_800e3 };
const DURATION_PART = /(\d+(?:\.\d+)?)(ms|s|m|h|d|w)/g;
const LONGEST_DURATION_MS = 50 * 365 * 86_400e3;
const LATEST_NS = 2n ** 63n - 1n;
const ISO_TIME =
  /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(?:(Z)|([+-]\d\d)(?::?(\d\d))?)?)?$/i;
const TIME_FORMS =
  'write 2026-03-01T12:00:00Z, an age such as 90m, a position as printed, or 0 for the start of the log';

/** Reads `90s`, `1.5h` or `1h30m`, and gives milliseconds. */
export function parseDuration(text: string): number {
  const ms = durationMs(text.trim());
  if (ms === undefined) {
    throw new UsageError(`"${text}" is not a duration: write a number and a unit (ms, s, m, h, d, w), such as 90s`);
  }
  return ms;
}

export function parsePositiveDuration(text: string): number {
  const ms = parseDuration(text);
  if (ms === 0) throw new UsageError(`"${text}" leaves no time: give a duration above 0, such as 90s`);
  return ms;
}

/** Reads ISO 8601, an age, `now`, or a position in nanoseconds. */
export function parseMoment(text: string): Moment {
  const trimmed = text.trim();
  if (/^\d+$/.test(trimmed)) {
    // Unix seconds or milliseconds, taken as nanoseconds, would silently mean January 1970.
    if (trimmed !== '0' && trimmed.length < 18) {
      throw new UsageError(`"${text}" has no unit, and is too short for a position in nanoseconds: ${TIME_FORMS}`);
    }
    return { atNs: withinRange(BigInt(trimmed), text) };
  }
  const ageMs = trimmed === 'now' ? 0 : durationMs(trimmed);
  if (ageMs !== undefined) return { agoNs: msToNs(ageMs) };
  const atNs = isoTimeNs(trimmed);
  if (atNs === undefined) throw new UsageError(`"${text}" is not a time: ${TIME_FORMS}`);
  return { atNs: withinRange(atNs, text) };
}

/** Reads a TTL as SeaweedFS writes it, and gives seconds. */
export function parseTtl(text: string): number {
  const [, count = '', unit = ''] = /^(\d+)([mhdwMy])$/.exec(text.trim()) ?? [];
  const seconds = Number(count) * (TTL_UNIT_SECONDS[unit] ?? 0);
  // A volume rounds any other TTL down, and its data would expire before the entry.
  if (seconds === 0 || Number(count) > 255) {
    throw new UsageError(`"${text}" is not a TTL: write a count from 1 to 255 and m, h, d, w, M or y, such as 7d`);
  }
  if (seconds >= 2 ** 31) throw new UsageError(`"${text}" is longer than SeaweedFS can store: use 68y at most`);
  return seconds;
}

function durationMs(text: string): number | undefined {
  if (text === '0') return 0;
  if (text === '' || text.replace(DURATION_PART, '') !== '') return undefined;
  let ms = 0;
  for (const [, count, unit = ''] of text.matchAll(DURATION_PART)) ms += Number(count) * (UNIT_MS[unit] ?? 0);
  if (ms > LONGEST_DURATION_MS) throw new UsageError(`"${text}" is more than 50 years: give a shorter time`);
  return Math.round(ms);
}

function isoTimeNs(text: string): bigint | undefined {
  const match = ISO_TIME.exec(text);
  if (!match) return undefined;
  const [, day, minute = '00:00', second = '00', fraction = '', utc, zoneHours, zoneMinutes = '00'] = match;
  const wallClock = `${day}T${minute}:${second}`;
  // Date would take February 30 as a day in March.
  if (!(new Date(`${wallClock}Z`).toJSON() ?? '').startsWith(wallClock)) return undefined;
  const ms = Date.parse(wallClock + (utc ? 'Z' : zoneHours ? `${zoneHours}:${zoneMinutes}` : ''));
  return Number.isNaN(ms) ? undefined : msToNs(ms) + BigInt(fraction.padEnd(9, '0'));
}

function withinRange(ns: bigint, text: string): bigint {
  if (ns < 0n || ns > LATEST_NS) throw new UsageError(`"${text}" is out of range: give a time from 1970 to 2261`);
  return ns;
}
