// Faults that were found, each cut down to the steps that show it. Unlike a seed, a scenario names its paths and waits
// for conditions, so it tells the same story after a change of timing.
import type { Episode, Plan, Step } from './plan.js';

const step = (does: Step['does'], ...args: string[]): Step => ({ does, seed: 1, args });
/** Versions of one file that differ, each with data of its own. */
const write = (path: string, version = 1): Step => ({
  does: 'writeText',
  seed: version,
  args: [path, `${path} ${version}`],
});

function scenario(fields: Partial<Plan>, ...episodes: Partial<Episode>[]): Plan {
  const calm = { seed: 1, before: [], during: [], rewind: false, follow: false, faultRate: 0 };
  return {
    // An even seed puts nothing on the target.
    ...{ seed: 2, sourceRoot: '/in', targetRoot: '/out', areas: ['/in'], source: {}, target: {} },
    ...{ options: {}, shards: 1, latencyMs: 2, ...fields },
    episodes: episodes.map((episode) => ({ ...calm, ...episode })),
  };
}

/** A rule stops no delete, but it stops the keeping of what is deleted. */
function refusedDeletes(count: number): Plan {
  const refusal = [step('forbidWrites', '/kept/'), step('removeTree', '/in/many'), step('awaitNamed', '/in/many')];
  return scenario(
    { options: { backupFolder: '/kept' }, latencyMs: 0 },
    {
      follow: true,
      before: [step('writeEmptyFiles', '/in/many', `${count}`)],
      during: [step('awaitCheckpoint'), ...refusal, step('wait', '3000'), step('allowWrites')],
    },
  );
}

const WHOLE_TREE = { sourceRoot: '/', targetRoot: '/' };
const BUCKETS = { sourceRoot: '/buckets', targetRoot: '/buckets', areas: ['/buckets/one'] };

/** The data of `one/stuck` does not come until the steps are over, and `later` is written after it in each of two buckets. */
function stuckFile(options: Plan['options'], ...steps: Step[]): Plan {
  const during = [...steps, step('expectNoCopy', '/buckets/one/stuck'), step('releaseData')];
  const stuck = [write('/buckets/one/stuck'), step('holdData', '/buckets/one/stuck')];
  return scenario(
    { ...BUCKETS, areas: ['/buckets/one', '/buckets/two'], options },
    {},
    { follow: true, before: [...stuck, write('/buckets/one/later'), write('/buckets/two/later')], during },
  );
}

export const SCENARIOS: Record<string, Plan> = {
  'a refused overwrite keeps the last copy when the source is wiped': scenario(
    WHOLE_TREE,
    { before: [write('/in/a')] },
    {
      follow: true,
      before: [step('forbidWrites', '/in/'), write('/in/a', 2)],
      during: [step('awaitNamed', '/in/a'), step('wipeSource')],
    },
  ),

  'a refused version of an included object is mended': scenario(
    { ...BUCKETS, options: { include: ['*.jpg'] } },
    { before: [step('putVersion', '/buckets/one/a.jpg')] },
    { before: [step('forbidWrites', '/buckets/one/'), step('putVersion', '/buckets/one/a.jpg')] },
    { before: [step('allowWrites')] },
  ),

  'a delete that arrives late spares the copy that a standby has made': scenario(
    {},
    { before: [write('/in/a')] },
    {
      follow: true,
      beside: 'rival',
      before: [step('removeTree', '/in/a')],
      stall: { on: 'delete', at: 1, forMs: 60_000, rewrites: true, dies: false },
    },
  ),

  'a follower replays what a restored target has lost': scenario(
    {},
    { before: [write('/in/a')] },
    {
      follow: true,
      before: [write('/in/b')],
      during: [
        step('awaitCheckpoint'),
        step('snapshotTarget'),
        write('/in/c'),
        step('awaitCheckpoint'),
        step('restoreTarget'),
      ],
    },
  ),

  'a follower replays what a restored target has lost since its last save': scenario(
    {},
    {
      follow: true,
      before: [write('/in/a')],
      during: [
        step('awaitCheckpoint'),
        step('snapshotTarget'),
        write('/in/b'),
        step('awaitCopy', '/out/b'),
        step('restoreTarget'),
      ],
    },
  ),

  'a follower does each of 1,001 deletes that were refused': refusedDeletes(1001),
  'a follower outlasts 1,008 deletes that are refused': refusedDeletes(1008),

  'a refused drop of a bucket is not forgotten when the bucket is made again': scenario(
    { ...BUCKETS, source: { dropsBucketsWhole: true }, options: { backupFolder: '/kept' } },
    {
      follow: true,
      before: [write('/buckets/one/old')],
      during: [
        step('awaitCheckpoint'),
        step('forbidWrites', '/kept/'),
        step('removeTree', '/buckets/one'),
        step('awaitNamed', '/buckets/one'),
        write('/buckets/one/new'),
        step('allowWrites'),
      ],
    },
  ),

  'a pending folder goes to one shard when the number of shards changes': scenario(
    {},
    { before: [write('/in/a/file')] },
    { before: [step('writeOnTarget', '/out/a/own'), step('removeTree', '/in/a')] },
    { shards: 2 },
  ),

  'a stuck file holds back its own bucket, and no other': stuckFile(
    {},
    step('awaitCopy', '/buckets/two/later'),
    step('wait', '10000'),
    step('expectNoCopy', '/buckets/one/later'),
  ),

  'with --unordered a stuck file holds back nothing': stuckFile(
    { unordered: true },
    step('awaitCopy', '/buckets/two/later'),
    step('awaitCopy', '/buckets/one/later'),
  ),

  'a follower that outlives its source leaves the old file or the new one': scenario(
    { latencyMs: 20 },
    { before: [write('/in/old')] },
    {
      follow: true,
      during: [
        write('/in/first'),
        step('awaitCheckpoint'),
        write('/in/new'),
        step('removeTree', '/in/old'),
        step('loseSource'),
      ],
    },
  ),

  'a journal that is finished again spares the file that has replaced a hard link': scenario(
    { triesEveryWrite: true },
    { before: [write('/in/a'), step('link', '/in/a', '/in/b')] },
    { before: [step('setAttributes', '/in/b'), step('removeTree', '/in/b'), write('/in/b', 2)] },
  ),

  'a refused write to a hard link reaches its other name when the first one goes': scenario(
    WHOLE_TREE,
    { before: [write('/in/a'), step('link', '/in/a', '/in/b')] },
    { before: [step('forbidWrites', '/in/a'), step('setAttributes', '/in/a'), step('removeTree', '/in/a')] },
  ),

  "a run that stands down for a rival deletes the last run's journal, which it has finished": scenario(
    { source: { filers: 2 } },
    {},
    { before: [write('/in/a')], stall: { on: 'write', at: 1, forMs: 60_000, rewrites: false, dies: true } },
    { before: [step('leaseOtherKeys')] },
  ),

  '--prune removes a folder whose last entry is a folder that waits to be empty': scenario(
    {},
    { before: [write('/in/a/b/file')] },
    {
      before: [
        step('removeTree', '/in/a/b/file'),
        step('crashSourceFiler'),
        step('removeTree', '/in/a/b'),
        step('flush'),
        step('removeTree', '/in/a'),
        step('crashSourceFiler'),
      ],
    },
  ),

  'a comparison for a past state finds the missed delete of a file that was stuck': scenario(
    { past: 'delay' },
    { before: [step('wait', '40000')] },
    {
      follow: true,
      before: [
        write('/in/stuck'),
        step('holdData', '/in/stuck'),
        step('flush'),
        step('removeTree', '/in/stuck'),
        step('crashSourceFiler'),
      ],
      during: [step('wait', '70000'), step('releaseData'), step('wait', '70000')],
    },
  ),

  'a crash just before a subscription is a gap before anything is written': scenario(
    { triesEveryWrite: true },
    {},
    {
      follow: true,
      before: [step('crashAtSubscription', '/in/lost', '/in/later')],
      during: [step('awaitCopy', '/out/later')],
    },
  ),

  'a comparison writes nothing before its gap is stored': scenario(
    { triesEveryWrite: true },
    {},
    { before: [write('/in/a'), step('purgeLog')] },
  ),
};
