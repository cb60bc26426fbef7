import { expect, test } from 'vitest';
import { nextStep } from '../../../src/jobs/sync/next-step.js';

const CAUGHT_UP = {
  walk: 'none',
  needsFirstCopy: false,
  gaps: 'none',
  hasLogGap: false,
  walks: 0,
  shortReadings: 0,
  isAtUntil: false,
  hasStoreReturned: false,
};
const ONCE = { follow: false, isPast: false, autoRepair: true };
const FOLLOW = { follow: true };
const PAST = { isPast: true };
const PASSED = { gaps: 'all passed', hasLogGap: true };
const PARTLY = { gaps: 'some passed', hasLogGap: true };
const AHEAD = { gaps: 'ahead', hasLogGap: true };
const WALKING = { walk: 'running', walks: 1 };

test.for([
  ['start', {}, {}, 'read'],
  ['start', { needsFirstCopy: true }, {}, 'begin walk'],
  ['start', { needsFirstCopy: true, ...AHEAD }, {}, 'read'],
  ['start', { needsFirstCopy: true }, PAST, 'read'],
  ['start', { walk: 'saved', ...AHEAD }, {}, 'begin walk'],
  ['start', { walk: 'saved', ...PASSED }, { autoRepair: false }, 'read'],
  ['begin walk', WALKING, {}, 'follow'],
  ['begin walk', WALKING, FOLLOW, 'read'],
  ['begin walk', WALKING, PAST, 'await walk'],
  ['begin walk', { ...WALKING, isAtUntil: true }, { ...PAST, ...FOLLOW }, 'await walk'],
  ['await walk', { walks: 1 }, PAST, 'finish'],
  ['pause', AHEAD, {}, 'read'],
  ['following', PASSED, FOLLOW, 'read'],
  ['partial reading', {}, {}, 'read'],
  ['tick', { ...WALKING, ...PASSED }, {}, 'follow'],
  ['tick', { walks: 1 }, {}, 'read'],
  ['tick', {}, FOLLOW, 'follow'],
  ['tick', AHEAD, FOLLOW, 'follow'],
  ['tick', PARTLY, FOLLOW, 'begin walk'],
  ['tick', { ...PASSED, walks: 9 }, FOLLOW, 'begin walk'],
  ['tick', AHEAD, { ...FOLLOW, autoRepair: false }, 'read'],
  ['reading', {}, {}, 'finish'],
  ['reading', { hasStoreReturned: true }, {}, 'read'],
  ['await walk', { hasStoreReturned: true }, PAST, 'read'],
  ['reading', {}, FOLLOW, 'follow'],
  ['reading', { ...WALKING, ...PASSED }, FOLLOW, 'follow'],
  ['reading', { isAtUntil: true }, { ...PAST, ...FOLLOW }, 'finish'],
  ['reading', PASSED, {}, 'begin walk'],
  ['reading', { ...PASSED, walks: 3 }, {}, 'finish'],
  ['reading', PASSED, { ...FOLLOW, autoRepair: false }, 'finish'],
  ['reading', { needsFirstCopy: true }, { autoRepair: false }, 'begin walk'],
  ['reading', { ...PARTLY, shortReadings: 1 }, {}, 'read'],
  ['reading', { ...AHEAD, shortReadings: 2 }, {}, 'pause'],
  ['reading', { ...AHEAD, shortReadings: 7 }, {}, 'finish'],
  ['reading', { ...PARTLY, shortReadings: 7 }, {}, 'begin walk'],
  ['reading', { ...AHEAD, shortReadings: 7 }, FOLLOW, 'follow'],
  ['reading', AHEAD, PAST, 'begin walk'],
  ['reading', { ...AHEAD, walks: 1 }, PAST, 'finish'],
  ['reading', AHEAD, { ...PAST, ...FOLLOW }, 'follow'],
])('after %s, with %j and %j, the next step is %s', ([after, facts, mode, step]) => {
  expect(nextStep({ after, ...CAUGHT_UP, ...facts }, { ...ONCE, ...mode })).toBe(step);
});
