// What a release has stored on a target, later ones must find and read. Never change an expected value here.
import { describe, expect, test } from 'vitest';
import { Keys, mendedKeyOf, WHOLE_JOB } from '../../../src/checkpoint/keys.js';
import {
  type CheckpointRecord,
  decodeValue,
  encodeValue,
  isIntact,
  versionOf,
} from '../../../src/checkpoint/record.js';
import { UsageError } from '../../../src/support/errors.js';
import { shardOf } from '../../../src/plan/scope.js';
import type { Cluster } from '../../../src/seaweed/cluster.js';
import { parseEndpoint } from '../../../src/seaweed/endpoint.js';
import { stableHash } from '../../../src/support/hash.js';

const VERSION_1 = `{
  "version": 1,
  "sequence": 42,
  "writer": "backup-1, pid 311 (a1b2c3)",
  "record": {
    "savedAtNs": "1772409431579000009",
    "beganAtNs": "1772400000000000001",
    "firstCopyDone": true,
    "stores": [
      {
        "signature": -1234567,
        "filers": ["east-1:8888", "east-2:8888"],
        "processes": 2,
        "startedAtNs": "1772300000000000003",
        "rereadFromNs": "1772409400000000011",
        "positionNs": "1772409431000000007",
        "lastEventNs": "1772409430000000005",
        "log": { "bornNs": "1772200000000000013", "purgedEmpty": false }
      }
    ],
    "scope": { "exclude": ["*.tmp"], "include": ["/docs"], "copyIam": false, "excludeWhere": "names like x*" },
    "gaps": [{ "reason": "too many files", "noticedAtNs": "1772409420000000015", "isOverflow": true }],
    "comparedAtNs": "1772400000000000017",
    "unresolved": [{ "path": "/docs/é", "kind": "lost", "reason": "its chunk is gone", "keptFrom": "/docs/old" }],
    "leftovers": [{ "path": "/docs/folder", "timeNs": "1772409425000000019" }],
    "stoppedByMaxDelete": 100,
    "targetRootSeen": true,
    "targetStore": 7654321
  }
}`;

const RECORD: CheckpointRecord = {
  savedAtNs: 1772409431579000009n,
  beganAtNs: 1772400000000000001n,
  firstCopyDone: true,
  stores: [
    {
      signature: -1234567,
      filers: ['east-1:8888', 'east-2:8888'],
      processes: 2,
      startedAtNs: 1772300000000000003n,
      rereadFromNs: 1772409400000000011n,
      positionNs: 1772409431000000007n,
      lastEventNs: 1772409430000000005n,
      log: { bornNs: 1772200000000000013n, purgedEmpty: false },
    },
  ],
  scope: { exclude: ['*.tmp'], include: ['/docs'], copyIam: false, excludeWhere: 'names like x*' },
  gaps: [{ reason: 'too many files', noticedAtNs: 1772409420000000015n, isOverflow: true }],
  comparedAtNs: 1772400000000000017n,
  unresolved: [{ path: '/docs/é', kind: 'lost', reason: 'its chunk is gone', keptFrom: '/docs/old' }],
  leftovers: [{ path: '/docs/folder', timeNs: 1772409425000000019n }],
  stoppedByMaxDelete: 100,
  targetRootSeen: true,
  targetStore: 7654321,
};

const SLOT = { sequence: 42, writer: 'backup-1, pid 311 (a1b2c3)', record: RECORD };

const decode = (text: string) => decodeValue(Buffer.from(text)) as typeof SLOT | undefined;

describe('a checkpoint record', () => {
  test('of version 1 opens whole, to the nanosecond', () => {
    const slot = decode(VERSION_1)!;
    expect(slot).toEqual({ version: 1, ...SLOT });
    expect(isIntact(slot.record)).toBe(true);
  });

  test('is written as version 1', () => {
    expect(JSON.parse(encodeValue(SLOT).toString())).toEqual(JSON.parse(VERSION_1));
  });

  test('is written as version 2 only while it holds what version 1 would misread', () => {
    const missedDeletes = { listed: [{ path: '/a', isDirectory: false, isCopy: true, changedAtNs: 5n }], unlisted: 0 };
    expect([RECORD, { ...RECORD, missedDeletes }, { ...RECORD, walk: {} }].map(versionOf)).toEqual([1, 2, 2]);
  });

  test('is written as version 3 by a job that an older release would run without its encryption', () => {
    const recodings = [{ encrypts: true }, { decrypts: true }] as const;
    expect(recodings.map((recoding) => versionOf({ ...RECORD, recoding }))).toEqual([3, 3]);
  });

  test.for([
    ['the same fields', VERSION_1.replace('"version": 1', '"version": 5')],
    ['times in another form', '{"version":5,"record":{"savedAtNs":"2031-01-01T00:00:00Z"}}'],
  ])('of a newer version is refused, with %s', ([, text]) => {
    expect(() => decode(text)).toThrow(UsageError);
    expect(() => decode(text)).toThrow(
      "this job's checkpoint has version 5, and this weedsync reads up to version 4: upgrade weedsync",
    );
  });

  test('that is cut short, has no version or lacks a position does not open', () => {
    expect(decode(VERSION_1.slice(0, 300))).toBeUndefined();
    expect(decode(VERSION_1.replace('"version": 1,', ''))).toBeUndefined();
    expect(isIntact(decode(VERSION_1.replace(/"positionNs".*/, ''))!.record)).toBe(false);
  });
});

describe("a job's keys", () => {
  const endpoint = parseEndpoint('east-2:8888,east-1:8888/data');
  const source = { endpoint, root: endpoint.path, stores: [{ signature: 99 }, { signature: -1234567 }] };
  const keys = new Keys(source as unknown as Cluster, '/copy');

  test('are one for each store, the lowest signature first', () => {
    expect(keys.ofJob(WHOLE_JOB)).toEqual([
      'weedsync.job.8b7ca4956cfd3284ee0b5af528469414',
      'weedsync.job.c17fc9603b677018033f306bc5f1fb28',
    ]);
  });

  test('differ for a shard', () => {
    expect(keys.ofJob({ index: 1, count: 4 })[0]).toBe('weedsync.job.3ac837b6e7ee5587806337ba42ea088d');
  });

  test('include those of its address, its shard counts and its last repair', () => {
    expect(keys.ofAddress(WHOLE_JOB)).toBe('weedsync.address.1c208333c6e62e3f0d40184f74db93b3');
    expect(keys.ofShardCounts()).toEqual([
      'weedsync.shards.054f8d7f4d27283f10b498f4eccefda8',
      'weedsync.shards.719dce2b1abcc5c32c64149fa06d27d1',
    ]);
    expect(mendedKeyOf(keys.ofJob(WHOLE_JOB)[0])).toBe('weedsync.job.8b7ca4956cfd3284ee0b5af528469414.mended');
  });
});

test.for<[string, number]>([
  ['', 1572119809],
  ['a', 1469464775],
  ['/buckets/photos/2026/x.jpg', -825486755],
  ['é', 710747622],
  ['🌿', 1771333016],
])('the stable hash of %j is %i', ([text, hash]) => {
  expect(stableHash(text)).toBe(hash);
});

test('top names keep their shards', () => {
  expect(['/a', '/photos/2026/x.jpg', '/logs', '/é/b'].map((path) => shardOf(path, 7))).toEqual([2, 3, 4, 4]);
});
