// A few fail-over trials. The full series are in test/matrix.
import { expect, test } from 'vitest';
import { CAN_MOUNT, mount, Random, usePair } from '../../support/index.js';
import { MOUNTED, startGit } from './trials/git.js';
import { HISTORY_CLUSTER, type Plan, startHistory } from './trials/history.js';
import { nowNs } from './trials/timeline.js';
import { type Disaster, runTrial } from './trials/trial.js';
import { pictureOf, Writer } from './trials/writer.js';

const { source, target } = usePair(HISTORY_CLUSTER, HISTORY_CLUSTER);
const SOUND = { broken: [], faults: [] };

test.concurrent.for<[Disaster, number, Omit<Plan, 'target'>]>([
  ['the runner is killed', 1, { layout: 'buckets', isSharded: true, roundTripMs: 40 }],
  ['the runner freezes', 2, { layout: 'tree', keepsVersions: true, roundTripMs: 10 }],
  ['the source dies', 3, { layout: 'tree', recoding: 'encrypt', roundTripMs: 10 }],
])('when %s, the copy is a state of the history', async ([disaster, seed, plan]) => {
  await using workload = await startHistory(seed, source, { ...plan, target });

  expect(await runTrial(workload, disaster, seed)).toMatchObject(SOUND);
});

test.runIf(CAN_MOUNT).concurrent('when the runner is killed, git finds its repository whole', async () => {
  await source.at(MOUNTED).mkdir();
  await using mounted = await mount(source, source.at(MOUNTED));

  expect(await runTrial(await startGit(4, source, target, mounted), 'the runner is killed', 4)).toMatchObject(SOUND);
});

test.concurrent('the judge of a history refuses a mix of two states, and a state of another time', async () => {
  const writer = new Writer(source.at('/judged'), new Random(1));
  const write = async () => {
    for (let step = 0; step < 30; step++) await writer.step();
    return { picture: await pictureOf(writer.tree), atNs: nowNs() };
  };
  const [early, late] = [await write(), await write()];

  expect(writer.judge(early.picture, { fromNs: early.atNs, toNs: early.atNs })).toEqual([]);
  expect(writer.judge(late.picture, { fromNs: early.atNs })).toEqual([]);
  expect(writer.judge(early.picture, { fromNs: late.atNs })).toHaveLength(1);
  expect(writer.judge(late.picture, { fromNs: 0n, toNs: early.atNs })).toHaveLength(1);
  expect(writer.judge(new Map([...early.picture, ...late.picture]), { fromNs: 0n })).toHaveLength(1);
});
