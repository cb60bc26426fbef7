import { test } from 'vitest';
import { expectNothingLeftBehind } from '../e2e/network/outage.js';
import { usePair } from '../support/index.js';

const pair = usePair();

test.runIf(process.platform === 'linux')(
  'an outage of two minutes leaves no descriptors or reconnecting behind',
  { timeout: 360_000 },
  () => expectNothingLeftBehind(pair, { lastsMs: 120_000, countedForMs: 5000, endsWithCut: false }),
);
