// Builds the package when npm installs or packs it. It may import only what Node itself has.
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

// For `npm install --global git+URL`, npm prepares a temporary clone with --global still in force. That installs none
// of the clone's packages, and puts a link to the clone, which is soon removed, where the package is to be unpacked.
const { _PACOTE_NO_PREPARE_: isGitInstall, npm_config_global_prefix: prefix = '' } = process.env;
const destination = join(prefix, process.platform === 'win32' ? '' : 'lib', 'node_modules/weedsync');
if (isGitInstall && existsSync(destination) && realpathSync(destination) === process.cwd()) {
  unlinkSync(destination);
  mkdirSync(destination);
}
if (!existsSync('node_modules/esbuild')) {
  // Standard output is left to `npm pack`, which prints the name of its file there.
  execSync('npm ci --include=dev --ignore-scripts --global=false --no-audit --no-fund', { stdio: ['ignore', 2, 2] });
}
await import('./build.js');
