// Lets `npm test` and the other scripts work in a fresh clone. It may import only what Node itself has.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const { dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const names = Object.keys({ ...dependencies, ...devDependencies });
if (!names.every((name) => existsSync(`node_modules/${name}/package.json`))) {
  execSync('npm ci --include=dev --no-audit --no-fund', { stdio: 'inherit' });
}
