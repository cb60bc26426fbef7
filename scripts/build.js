import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { build } from 'esbuild';
import { BUNDLE, CACHE, compile } from '../bin/bundle.js';
import { generateProto } from './generate-proto.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

generateProto('proto', 'src/seaweed/generated');
rmSync('dist', { recursive: true, force: true });
// One CommonJS file, because Node 20 can keep compiled code for nothing else. A command still runs only its own parts.
const options = {
  bundle: true,
  external: ['prom-client', '@grpc/proto-loader'],
  define: { 'import.meta.url': '__filename' },
  supported: { 'dynamic-import': false },
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
};
await Promise.all([
  build({ ...options, entryPoints: ['src/cli/main.ts'], outfile: BUNDLE }),
  build({ ...options, entryPoints: ['src/apply/data/relay-worker.ts'], outfile: 'dist/relay-worker.cjs' }),
  build({ ...options, entryPoints: ['src/log/files/filter-worker.ts'], outfile: 'dist/filter-worker.cjs' }),
]);

// esbuild escapes all but what is in regular expressions and comments.
const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
const code = readFileSync(BUNDLE, 'utf8').replace(/[\u0080-\uffff]/g, escape);
writeFileSync(BUNDLE, `(function (require, module, __filename) {${code}\n})`);

// Every function is compiled now. The flag is put back first, because a cache is valid only under the same flags.
setFlagsFromString('--no-lazy');
const script = compile();
setFlagsFromString('--lazy');
writeFileSync(CACHE, script.createCachedData());
