// `npm run test:quick`: the tests that need no server, and so no download.
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import base from '../vitest.config.js';

export default defineConfig({
  ...base,
  root: fileURLToPath(new URL('..', import.meta.url)),
  test: {
    ...base.test,
    include: ['test/{unit,simulation}/**/*.test.ts'],
    exclude: ['test/simulation/contract.test.ts'],
    globalSetup: [],
  },
});
