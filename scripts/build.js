import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { generateProto } from './generate-proto.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

generateProto('proto', 'src/seaweed/generated');
rmSync('dist', { recursive: true, force: true });
// A few bundled files load faster than many small ones, and each command still loads only its own.
await build({
  entryPoints: ['src/cli/main.ts'],
  outdir: 'dist',
  bundle: true,
  splitting: true,
  // The bundled libraries are CommonJS, and need `require` for Node's own modules.
  banner: {
    js: "import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(import.meta.url);",
  },
  external: ['prom-client', '@grpc/proto-loader'],
  format: 'esm',
  platform: 'node',
  target: 'node20',
  logLevel: 'warning',
});
