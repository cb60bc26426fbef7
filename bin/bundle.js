// Loads the built program from V8's code cache, which spares a short run much of its time.
// V8 passes over a cache that another version of Node made, and compiles the source instead.
// This folder is CommonJS, because the loader of ES modules takes time to start.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { Script } = require('node:vm');

/** One function expression, all in ASCII, so that it need be neither wrapped nor decoded. */
const BUNDLE = join(__dirname, '../dist/main.cjs');
const CACHE = `${BUNDLE}.cache`;

function compile(cachedData) {
  return new Script(readFileSync(BUNDLE, 'latin1'), { filename: BUNDLE, cachedData });
}

function run() {
  // The benchmark times the cache off against on.
  const isOff = process.env.WEEDSYNC_WITHOUT?.split(',').includes('code-cache');
  compile(isOff ? undefined : readFileSync(CACHE)).runInThisContext()(require, { exports: {} }, BUNDLE);
}

module.exports = { BUNDLE, CACHE, compile, run };
