// Fail-over trials, judged by the exact history of a seeded writer.
import { drawPlan, HISTORY_CLUSTER, startHistory } from '../e2e/failover/trials/history.js';
import { trialSeries } from '../e2e/failover/trials/series.js';
import { useClusters } from '../support/index.js';

const [source, current, ...older] = useClusters(
  HISTORY_CLUSTER,
  HISTORY_CLUSTER,
  { ...HISTORY_CLUSTER, version: '4.36' },
  { ...HISTORY_CLUSTER, version: '4.18' },
);

trialSeries('The history', (seed) => startHistory(seed, source, drawPlan(seed, [current, current, ...older])));
