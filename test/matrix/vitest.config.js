// `npm run test:matrix`: the sync tests on each version and store, and the tests in this folder.
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import base from '../../vitest.config.js';

const NEWEST = '4.48';
const root = fileURLToPath(new URL('../..', import.meta.url));
const { globalSetup, maxWorkers, sequence, ...common } = base.test;

const project = (name, include, env, exclude = []) => ({
  oxc: base.oxc,
  test: { ...common, name, root, include: [include].flat(), exclude, env },
});
const SYNC = 'test/e2e/sync/*.test.ts';
const onVersion = (source, target = source, ...more) =>
  project(`v${source}`, [SYNC, ...more], { TEST_WEED_VERSION: source, TEST_TARGET_VERSION: target });
const onStore = (store) =>
  project(store, SYNC, { TEST_WEED_VERSION: NEWEST, TEST_WEED_STORE: store }, ['**/own-stores.test.ts']);

export default defineConfig({
  root,
  test: {
    globalSetup,
    maxWorkers,
    sequence,
    projects: [
      // 4.09 is too old to be written to.
      onVersion('4.09', NEWEST),
      onVersion('4.18'),
      onVersion('4.30', '4.30', 'test/e2e/gaps/purged-log.test.ts'),
      onVersion(NEWEST),
      project('v4.36', 'test/e2e/sync/{resuming,history,tail}.test.ts', { TEST_WEED_VERSION: '4.36' }),
      ...['postgres', 'mysql', 'redis'].map(onStore),
      project('special', 'test/matrix/**/*.test.ts', {}),
    ],
  },
});
