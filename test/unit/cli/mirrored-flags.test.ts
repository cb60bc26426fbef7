import { expect, test } from 'vitest';
import { mirrored } from '../../../src/cli/arguments/mirrored-flags.js';
import { formatSettings, settingsOf } from '../../../src/cli/output/settings-text.js';

test('swaps the flags of the two sides, and keeps the scope, quoted for a shell', () => {
  const { flags, leftOut } = mirrored({
    'source-security': 'east.toml',
    'target-proxy': true,
    exclude: ["it's *.tmp"],
    'max-delete': 5,
    'max-duration': 1000,
    json: true,
  });
  expect(formatSettings(settingsOf(flags)).join(' ')).toBe(
    `--follow --exclude 'it'"'"'s *.tmp' --max-delete 5 --target-security east.toml --source-proxy`,
  );
  expect(leftOut).toEqual([]);
});

test('leaves out what holds for one direction only, and names it', () => {
  const given = {
    encrypt: 'keys.toml',
    'source-kms': 's3.json',
    delay: 1,
    'keep-deleted': true,
    ttl: 60,
    'backup-dir': '/kept',
  };
  const { flags, leftOut } = mirrored(given);
  expect(settingsOf(flags)).toEqual({ follow: true });
  expect(leftOut.flatMap(({ names }) => names)).toEqual(Object.keys(given));
});
