import { execFileSync } from 'node:child_process';
import { findWeed, PROJECT_ROOT } from './weed-binary.js';

export async function setup(): Promise<void> {
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: PROJECT_ROOT, stdio: 'inherit' });
  await findWeed();
}
