// Loads the built program from V8's code cache, which spares a short run much of its time.
// V8 passes over a cache that another version of Node made, and compiles the source instead.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';

export const BUNDLE = fileURLToPath(new URL('../dist/main.cjs', import.meta.url));
export const CACHE = `${BUNDLE}.cache`;

export function compile(cachedData) {
  const source = `(function (require, module, __filename) {${readFileSync(BUNDLE, 'utf8')}\n})`;
  return new Script(source, { filename: BUNDLE, cachedData });
}

export function run() {
  compile(readFileSync(CACHE)).runInThisContext()(createRequire(BUNDLE), { exports: {} }, BUNDLE);
}
