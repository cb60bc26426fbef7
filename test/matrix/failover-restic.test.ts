// Fail-over trials, judged by restic.
import { beforeAll } from 'vitest';
import { ResticHistory } from '../e2e/failover/trials/restic.js';
import { trialSeries } from '../e2e/failover/trials/series.js';
import { usePair } from '../support/index.js';

// Each trial needs packs that were pruned long before, so the source must not vacuum.
const { source, target } = usePair({ s3: true, masterArgs: ['-garbageThreshold=1'] }, { s3: true });
const history = new ResticHistory(source, target);
beforeAll(() => history.make());

trialSeries('restic', async (seed) => history.workload(seed));
