import type { ListenAddress } from '../../monitor/server.js';
import type { Shard } from '../../plan/scope.js';
import { normalizePath } from '../../seaweed/endpoint.js';
import { UsageError } from '../../support/errors.js';

const SIZE_PREFIXES = 'kmgt';

/** Reads `4MiB` or `10MB`, and gives bytes. A bare `10M` is binary, as in rclone. */
export function parseSize(text: string): number {
  const match = /^(\d+(?:\.\d+)?) ?(?:b|([kmgt])(b|ib?)?)$/i.exec(text.trim());
  if (!match) throw new UsageError(`"${text}" is not a size: write a number and a unit, such as 4MiB or 10MB`);
  const [, count, prefix, suffix] = match;
  const power = prefix ? SIZE_PREFIXES.indexOf(prefix.toLowerCase()) + 1 : 0;
  const bytes = Math.round(Number(count) * (suffix?.toLowerCase() === 'b' ? 1000 : 1024) ** power);
  if (bytes < 1 || !Number.isSafeInteger(bytes)) {
    throw new UsageError(`"${text}" is out of range: give a size from 1B to 8000TiB, or leave the option out`);
  }
  return bytes;
}

export function parseRate(text: string): number {
  const [, count, prefix] = /^(\d+(?:\.\d+)?) ?([kmgt])(?:bits?(?:\/s)?|bps)$/i.exec(text.trim()) ?? [];
  if (prefix) throw new UsageError(`"${text}" counts bits, and the limit is in bytes: write ${inBytes(count, prefix)}`);
  return parseSize(text.replace(/\/s$/, ''));
}

/** Warns of a small b, which often means bits but is read as bytes. */
export function doubtAboutRate(text: string): string | undefined {
  const [, count, prefix] = /^(\d+(?:\.\d+)?) ?([kmgtKMGT]i?)b(?:\/s)?$/.exec(text.trim()) ?? [];
  return prefix && `"${text}" is read as bytes a second, not bits: for bits, write ${inBytes(count, prefix)}`;
}

function inBytes(bits: string | undefined, prefix: string): string {
  return `${Number(bits) / 8}${prefix.charAt(0).toUpperCase()}${prefix.slice(1)}B`;
}

export function wholeNumberFrom(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,15}$/.test(text.trim()) && Number(text) >= least) return Number(text);
    throw new UsageError(`"${text}" is not a count: give a whole number, ${least} or more`);
  };
}

export function parseShard(text: string): Shard {
  const match = /^(\d{1,6})\/(\d{1,6})$/.exec(text.trim());
  const [index, count] = [Number(match?.[1]), Number(match?.[2])];
  if (index < count) return { index, count };
  throw new UsageError(`"${text}" is not a shard: write K/N with K from 0 to N-1, such as 0/4`);
}

export function parseReplication(text: string): string {
  if (/^\d{3}$/.test(text) && Number(text) <= 255) return text;
  throw new UsageError(
    `"${text}" is not a replication: write three digits (other data centres, racks, servers), such as 001`,
  );
}

export function parseName(text: string): string {
  if (text.trim() === '') throw new UsageError('the value is empty: give one, or leave the option out');
  return text;
}

/** A path on a cluster that another argument names. */
export function parseFolder(text: string): string {
  if (text.startsWith('/') && normalizePath(text) !== '/') return normalizePath(text);
  throw new UsageError(`"${text}" is not a folder on the cluster: write its path alone, such as /kept`);
}

export function parseListenAddress(text: string): ListenAddress {
  const match = /^(?:\[([^\]]+)\]|([\w.-]*)):(\d{1,5})$/.exec(text.trim());
  if (!match || Number(match[3]) > 65_535) {
    throw new UsageError(`"${text}" is not an address: write HOST:PORT, such as 127.0.0.1:9327, or :9327 for all`);
  }
  return { host: match[1] ?? (match[2] || undefined), port: Number(match[3]) };
}

/** The error does not repeat the value: such a URL is its own password. */
export function parseSecretUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw new UsageError('the value is not a URL: it must start with http:// or https://');
}

/** Runs `read`, and puts `name` before the message of a usage error. */
export function naming<T>(name: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${name}: ${error.message}`) : error;
  }
}
