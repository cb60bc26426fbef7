// Fail-over trials, judged by git.
import { beforeAll, describe } from 'vitest';
import { MOUNTED, startGit } from '../e2e/failover/trials/git.js';
import { trialSeries } from '../e2e/failover/trials/series.js';
import { CAN_MOUNT, type Mount, mount, usePair } from '../support/index.js';

const { source, target } = usePair();

describe.runIf(CAN_MOUNT)('git on a mount', () => {
  let mounted: Mount;
  beforeAll(async () => {
    await source.at(MOUNTED).mkdir();
    mounted = await mount(source, source.at(MOUNTED));
    return () => mounted[Symbol.asyncDispose]();
  });

  trialSeries('git', (seed) => startGit(seed, source, target, mounted));
});
