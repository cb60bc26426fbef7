import { expect, test } from 'vitest';
import { nextStep } from '../../../src/jobs/sync/next-step.js';

const CAUGHT_UP = {
  needsFirstCopy: false,
  gaps: 'none',
  hasLogGap: false,
  walks: 0,
  shortReadings: 0,
  isAtUntil: false,
};
const ONCE = { follow: false, isHistorical: false, autoRepair: true };
const PASSED = { gaps: 'passed', hasLogGap: true };
const AHEAD = { gaps: 'ahead', hasLogGap: true };

test.for([
  ['start', {}, {}, 'read'],
  ['start', { needsFirstCopy: true }, {}, 'walk'],
  ['start', { needsFirstCopy: true, ...AHEAD }, {}, 'read'],
  ['start', { needsFirstCopy: true }, { isHistorical: true }, 'read'],
  ['walk', {}, {}, 'read'],
  ['pause', AHEAD, {}, 'read'],
  ['following', PASSED, { follow: true }, 'read'],
  ['partial reading', {}, {}, 'read'],
  ['reading', {}, {}, 'finish'],
  ['reading', {}, { follow: true }, 'follow'],
  ['reading', { isAtUntil: true }, { follow: true, isHistorical: true }, 'finish'],
  ['reading', PASSED, {}, 'walk'],
  ['reading', { ...PASSED, walks: 3 }, {}, 'finish'],
  ['reading', { ...PASSED, walks: 3 }, { follow: true }, 'walk'],
  ['reading', PASSED, { autoRepair: false, follow: true }, 'finish'],
  ['reading', { needsFirstCopy: true }, { autoRepair: false }, 'walk'],
  ['reading', { ...AHEAD, shortReadings: 1 }, {}, 'read'],
  ['reading', { ...AHEAD, shortReadings: 2 }, {}, 'pause'],
  ['reading', { ...AHEAD, shortReadings: 7 }, {}, 'finish'],
  ['reading', { ...AHEAD, shortReadings: 7 }, { follow: true }, 'pause'],
  ['reading', AHEAD, { isHistorical: true }, 'walk'],
  ['reading', { ...AHEAD, walks: 1 }, { isHistorical: true }, 'finish'],
  ['reading', AHEAD, { isHistorical: true, follow: true }, 'follow'],
])('after %s, with %j and %j, the next step is %s', ([after, facts, mode, step]) => {
  expect(nextStep({ after, ...CAUGHT_UP, ...facts }, { ...ONCE, ...mode })).toBe(step);
});
