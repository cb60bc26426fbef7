import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** These mostly wait, for a lease or for a log file to age. Begun last, they would leave the cores idle. */
const WAITERS =
  /\/(shared-store|peer-lag|log-chunks|failover|interruptions|outages|waits|bad-day|compat\/two-way)\.test/;

class WaitersFirst extends BaseSequencer {
  async sort(files) {
    const waits = ({ moduleId }) => Number(WAITERS.test(moduleId));
    return (await super.sort(files)).sort((a, b) => waits(b) - waits(a));
  }
}

export default defineConfig({
  // Node 20 lacks `await using`.
  oxc: { target: 'node20' },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    // End-to-end tests spend much of their time waiting for servers, so two cores carry more than two files.
    maxWorkers: 4,
    sequence: { sequencer: WaitersFirst },
    maxConcurrency: 6,
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
