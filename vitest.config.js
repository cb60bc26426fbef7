import { defineConfig } from 'vitest/config';

export default defineConfig({
  // Node 20 lacks `await using`.
  oxc: { target: 'node20' },
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/global-setup.ts',
    // End-to-end tests spend much of their time waiting for servers, so two cores carry more than two files.
    maxWorkers: 3,
    maxConcurrency: 6,
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
