import { test } from 'vitest';
import { usePair } from '../../support/index.js';
import { expectNothingLeftBehind } from './outage.js';

const pair = usePair();

test.runIf(process.platform === 'linux')('an outage of seconds leaves no descriptors or reconnecting behind', () =>
  expectNothingLeftBehind(pair, { lastsMs: 5000, countedForMs: 1500, endsWithCut: true }),
);
