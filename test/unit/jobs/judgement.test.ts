import { describe, expect, test } from 'vitest';
import { IN_ORDER, type JournalRecord } from '../../../src/checkpoint/journal/journal-record.js';
import { type CheckpointRecord, type StoreRecord, versionOf } from '../../../src/checkpoint/record.js';
import { type JobFacts, judge } from '../../../src/jobs/failover/judgement.js';

type Changes = Partial<Omit<JobFacts, 'record'>> & { record?: Partial<CheckpointRecord>; store?: Partial<StoreRecord> };

let jobs = 0;

/** At position 100, with its last event at 50. */
function jobOf({ record, store, ...job }: Changes = {}): JobFacts {
  return {
    key: `job ${++jobs}`,
    sourceFilers: 'east:8888',
    sourceRoot: '/buckets',
    targetRoot: '/copy',
    shard: { index: 0, count: 1 },
    journal: IN_ORDER,
    ...job,
    record: {
      savedAtNs: 100n,
      beganAtNs: 1n,
      firstCopyDone: true,
      stores: [{ signature: 1, filers: ['east:8888'], processes: 1, positionNs: 100n, lastEventNs: 50n, ...store }],
      scope: { exclude: [], include: [], copyIam: false },
      gaps: [],
      unresolved: [],
      leftovers: [],
      targetRootSeen: true,
      ...record,
    },
  };
}

const withLane = (lane: string, journalledNs: bigint, aheadNs = 0n): JournalRecord => ({
  lanes: [{ lane, journalledNs, aheadNs }],
  aheadNs: 0n,
});
const alone = (job: JobFacts) => judge(job, [job], []);
const kindsOf = (...all: JobFacts[]) => all.flatMap((job) => judge(job, all, []).doubts.map(({ kind }) => kind));

describe('the moment', () => {
  test('is the position, and a bucket that is further on has its own', () => {
    expect(alone(jobOf({ journal: withLane('/photos', 130n) }))).toEqual({
      isSuperseded: false,
      momentNs: 100n,
      lanes: [{ lane: '/photos', path: '/copy/photos', momentNs: 130n, aheadNs: undefined }],
      doubts: [],
    });
  });

  test.each([
    ['/data', undefined, 130n],
    ['/buckets/photos', undefined, 130n],
    ['/', undefined, 100n],
    ['/data', '/data/s3', 100n],
  ])(
    "of %s is its tree's only if no bucket can lie below it (buckets in %s)",
    (sourceRoot, bucketsFolder, momentNs) => {
      const job = jobOf({ sourceRoot, record: { bucketsFolder }, journal: withLane('/', 130n) });
      expect(alone(job)).toMatchObject({ momentNs, lanes: [{ path: '/copy', momentNs: 130n }] });
    },
  );
});

describe('doubts', () => {
  const walk = { store: 0, place: [], compared: 0, extra: 0, beganAtNs: 1n, positionNs: 1n, stores: [] };
  test.each<[string, string, Changes]>([
    ['first copy', '/copy', { record: { firstCopyDone: false } }],
    ['comparison', '/copy', { record: { walk: { ...walk, keepsDeleted: false, unfinished: [] } } }],
    ['gap', '/copy', { record: { gaps: [{ reason: 'a restart', noticedAtNs: 90n }] } }],
    ['unresolved', '/copy/a', { record: { unresolved: [{ path: '/a', kind: 'lost', reason: 'no data' }] } }],
    ['missed delete', '/copy', { record: { missedDeletes: { listed: [], unlisted: 2 } } }],
    ['unread log', '/copy', { store: { rereadFromNs: 70n } }],
    ['unordered', '/copy', { journal: undefined }],
    ['unordered', '/copy', { journal: { ...IN_ORDER, isUnordered: true } }],
    ['keeps deleted', '/copy', { journal: { ...IN_ORDER, keepsDeleted: true } }],
    ['ahead', '/copy', { journal: { ...withLane('/photos', 110n), aheadNs: 120n } }],
    ['ahead', '/copy/photos', { journal: withLane('/photos', 110n, 120n) }],
  ])('%s, at %s', (kind, path, changes) => {
    expect(alone(jobOf(changes)).doubts).toMatchObject([{ kind, path }]);
  });

  test('a job with no record has no moment', () => {
    expect(alone({ ...jobOf(), record: undefined })).toMatchObject({
      momentNs: undefined,
      doubts: [{ kind: 'no checkpoint' }],
    });
  });

  test('a lane that has passed what it was ahead by is in no doubt', () => {
    expect(kindsOf(jobOf({ journal: { ...withLane('/photos', 120n, 120n), aheadNs: 100n } }))).toEqual([]);
  });

  test('a repair counts if it wrote after the moment, and in or above the copy', () => {
    const job = jobOf();
    const notes = Object.entries({ '/copy': 100n, '/copy/a': 101n, '/copy2': 200n, '/': 150n });
    const { doubts } = judge(
      job,
      [job],
      notes.map(([targetRoot, untilNs]) => ({ id: targetRoot, targetRoot, untilNs })),
    );
    expect(doubts.map(({ kind, path }) => `${kind} ${path}`)).toEqual(['repair /copy/a', 'repair /copy']);
  });
});

describe('shards', () => {
  const shard = (index: number, changes: Changes = {}) => jobOf({ shard: { index, count: 2 }, ...changes });
  const apart = { store: { lastEventNs: 101n, positionNs: 140n } };

  test('one that never ran is named', () => {
    expect(alone(shard(1)).doubts).toMatchObject([{ kind: 'missing shard', reason: 'shard 0/2 has not run' }]);
  });

  test('of the buckets folder may stop at different moments', () => {
    expect(kindsOf(shard(0), shard(1, apart))).toEqual([]);
  });

  test.each(['/data', '/buckets/photos', '/'])('of %s must share a moment', (sourceRoot) => {
    const first = shard(0, { sourceRoot });
    expect(kindsOf(first, shard(1, { sourceRoot, ...apart }))).toEqual(['shards apart']);
    expect(kindsOf(first, shard(1, { sourceRoot, journal: withLane('/', 101n) }))).toEqual(['shards apart']);
    expect(kindsOf(first, shard(1, { sourceRoot, store: { lastEventNs: 100n, positionNs: 140n } }))).toEqual([]);
  });

  test('of an earlier count give no doubts', () => {
    const earlier = jobOf({ journal: undefined, record: { savedAtNs: 60n } });
    expect(judge(earlier, [earlier, shard(0), shard(1)], [])).toMatchObject({
      isSuperseded: true,
      momentNs: undefined,
    });
    expect(kindsOf(earlier, shard(0), shard(1))).toEqual([]);
  });

  test('one that has not run since the job returned to its count is missing', () => {
    const stale = shard(1, { record: { savedAtNs: 40n } });
    expect(kindsOf(shard(0), stale, jobOf({ record: { savedAtNs: 60n } }))).toEqual(['missing shard']);
  });
});

describe('another source', () => {
  const old = jobOf({ journal: undefined, record: { savedAtNs: 60n } });
  const other = (sourceFilers: string, beganAtNs: bigint) =>
    jobOf({ sourceFilers, store: { signature: 2 }, record: { beganAtNs } });

  test('supersedes one whose address it has, or that had stopped before it began', () => {
    expect(kindsOf(old, other('east:8888', 1n))).toEqual([]);
    expect(kindsOf(old, other('north:8888', 61n))).toEqual([]);
  });

  test('does not supersede one that ran beside it', () => {
    expect(kindsOf(old, other('north:8888', 10n))).toEqual(['unordered']);
  });
});

test('only a promoted record has version 4', () => {
  expect([versionOf({ promotedAtNs: 1n }), versionOf({ bucketsFolder: '/s3' })]).toEqual([4, 1]);
});

test("a gap that begins with the source's death is no doubt, unless the job has read on past it", () => {
  const gaps = [{ reason: 'cut off', noticedAtNs: 120n, wholeUntilNs: 100n }];
  expect(kindsOf(jobOf({ record: { gaps } }))).toEqual([]);
  expect(kindsOf(jobOf({ record: { gaps }, journal: withLane('/one', 101n) }))).toEqual(['gap']);
});

test('a gap that was compared for a past state counts again once a lane has gone beyond that state', () => {
  const record = { gaps: [{ reason: 'a crash', noticedAtNs: 120n, comparedAtPositionNs: 100n }] };

  expect(kindsOf(jobOf({ record }))).toEqual([]);
  expect(kindsOf(jobOf({ record, journal: withLane('/photos', 130n) }))).toEqual(['gap']);
});
