import { describe, expect, test, vi } from 'vitest';
import { parseDuration, parseMoment, parsePositiveDuration, parseTtl } from '../../../src/cli/arguments/time-values.js';
import {
  parseListenAddress,
  parseRate,
  parseReplication,
  parseSecretUrl,
  parseShard,
  parseSize,
  wholeNumberFrom,
} from '../../../src/cli/arguments/values.js';
import { formatSeconds } from '../../../src/cli/output/format.js';
import { UsageError } from '../../../src/support/errors.js';
import { formatTime } from '../../../src/support/time.js';

const NOON_NS = 1_772_366_400_000_000_000n;

describe('a value that is well formed', () => {
  test.each([
    [parseMoment, '2026-03-01T12:00:00Z', { atNs: NOON_NS }],
    [parseMoment, '2026-03-01 12:00z', { atNs: NOON_NS }],
    [parseMoment, '2026-03-01T12:00:00.000000001Z', { atNs: NOON_NS + 1n }],
    [parseMoment, '2026-03-01T13:30:00,5+01:30', { atNs: NOON_NS + 500_000_000n }],
    [parseMoment, '2026-03-01T07:00:00-05', { atNs: NOON_NS }],
    [parseMoment, '1772366400000000001', { atNs: NOON_NS + 1n }],
    [parseMoment, formatTime(NOON_NS + 123_456_789n), { atNs: NOON_NS + 123_456_789n }],
    [parseMoment, '0', { atNs: 0n }],
    [parseMoment, formatTime(0n), { atNs: 0n }],
    [parseMoment, '90m', { agoNs: 5_400_000_000_000n }],
    [parseMoment, 'now', { agoNs: 0n }],
    [parseDuration, '1h30m', 5_400_000],
    [parseDuration, '1.5s', 1500],
    [parseDuration, '250ms', 250],
    [parseDuration, '0', 0],
    [parseDuration, formatSeconds(2 * 86_400 + 3 * 3600), 183_600_000],
    [parseSize, '4MiB', 4 * 2 ** 20],
    [parseSize, '10MB', 10_000_000],
    [parseSize, '1.5 gib', 1.5 * 2 ** 30],
    [parseSize, '10M', 10 * 2 ** 20],
    [parseSize, '512B', 512],
    [parseRate, '2KiB/s', 2048],
    [parseShard, '0/1', { index: 0, count: 1 }],
    [parseShard, '3/4', { index: 3, count: 4 }],
    [parseTtl, '3m', 180],
    [parseTtl, '3M', 7_776_000],
    [parseReplication, '010', '010'],
    [parseListenAddress, ':9327', { host: undefined, port: 9327 }],
    [parseListenAddress, '[::1]:0', { host: '::1', port: 0 }],
  ])('%#: is read', (parse, text, expected) => {
    expect(parse(text)).toEqual(expected);
  });

  test('a time with no zone is local', () => {
    vi.stubEnv('TZ', 'Asia/Tokyo');
    expect(parseMoment('2026-03-01T21:00')).toEqual({ atNs: NOON_NS });
    expect(parseMoment('2026-03-02')).toEqual({ atNs: NOON_NS + 3n * 3_600_000_000_000n });
    vi.unstubAllEnvs();
  });
});

describe.each([
  ['time', parseMoment, ['', 'yesterday', '90', '1772366400', '1772366400000', '-1h', '03/01/2026', '9'.repeat(19)]],
  ['date', parseMoment, ['2026-02-30', '2026-13-01', '2026-03-01T25:00', '1969-12-31T00:00Z', '2300-01-01']],
  ['fraction or zone', parseMoment, ['2026-03-01T12:00:00.0000000001Z', '2026-03-01T12:00+99:00']],
  ['duration', parseDuration, ['', '10', '1x', '-5s', 'h', '1h 30', '1M', '1e3s', '99999999d']],
  ['limit', parsePositiveDuration, ['0', '0s']],
  ['size', parseSize, ['', '100', 'MiB', '-1MB', '0MB', '4XB', '1,5MB', '99999999TiB']],
  ['shard', parseShard, ['', '4/4', '0/0', '-1/4', '1', '1/2/3', 'a/b']],
  ['TTL', parseTtl, ['', '5', '30s', '0d', '301m', '100y']],
  ['replication', parseReplication, ['', '1', '0001', 'abc', '999']],
  ['count', wholeNumberFrom(1), ['', '0', '-1', '1.5', '1e3', '0x10', 'many']],
  ['address', parseListenAddress, ['', '9327', 'host', 'host:70000', '::1:9327']],
])('a wrong %s', (_kind, parse, texts) => {
  test.each(texts)('"%s" is refused by name', (text) => {
    expect(() => parse(text)).toThrow(UsageError);
    expect(() => parse(text)).toThrow(`"${text}"`);
  });
});

test('a wrong heartbeat URL is refused without being repeated', () => {
  for (const text of ['monitor.example/s3cret', 'ftp://monitor.example/s3cret']) {
    expect(() => parseSecretUrl(text)).toThrow(/^the value is not a URL: it must start with http:\/\/ or https:\/\/$/);
  }
});
