// Every pair of SSE modes, with objects of every shape, on the oldest and the newest gateway that `npm test` runs.
import { describe, expect, test } from 'vitest';
import {
  bucketIn,
  createKeys,
  expectConverted,
  liesPlain,
  SOURCE_MODES,
  type SourceMode,
  TARGET_MODES,
  type TargetMode,
  useSites,
} from '../e2e/encryption/conversions.js';
import { summaryOf } from '../e2e/encryption/helpers.js';
import { seededBytes, startVault, sync } from '../support/index.js';

const vault = await startVault();
await createKeys(vault);

describe.for(['4.30', '4.48'])('on %s', (version) => {
  const { source, target, sse } = useSites(vault, { version }, { version });

  test.for(Object.keys(SOURCE_MODES) as SourceMode[])('from %s to each mode', { timeout: 400_000 }, async (mode) => {
    const from = await bucketIn(source, `from-${mode}`, SOURCE_MODES[mode]).create();
    const noted = { Metadata: { note: 'kept' }, ContentType: 'text/plain', Tagging: 'a=b' };
    const objects = [
      await from.put('a<&>é.txt', Buffer.from('it compresses well. '.repeat(999)), noted),
      await from.put('tiny', seededBytes(15)),
      ...(await from.putEveryShape()),
    ];
    for (const wanted of Object.keys(TARGET_MODES) as TargetMode[]) {
      const to = bucketIn(target, `${mode}-to-${wanted}`, TARGET_MODES[wanted]);
      await sync(from.tree, to.tree, ...sse(wanted));
      await expectConverted(from, to, objects);
      expect(await liesPlain(to, objects[2])).toBe(wanted === 'none');
      const again = await summaryOf('repair', from.tree, to.tree, '--data', ...sse(wanted));
      expect(again, wanted).toMatchObject({ exitCode: 0, different: 0, written: 0, bytesCopied: 0 });
    }
  });
});
