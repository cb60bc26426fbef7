import { expect, test } from 'vitest';
import { ClockOffset } from '../../../src/jobs/two-way/clock-offset.js';
import { History } from '../../../src/jobs/two-way/history.js';
import type { LogEvent } from '../../../src/log/event.js';
import { Scope } from '../../../src/plan/scope.js';
import { Entry, FuseAttributes } from '../../../src/seaweed/generated/filer.js';

const ROOT = { path: '/', bucketsFolder: '/buckets' };
const newHistory = (mostPaths?: number) =>
  new History(
    new Scope(ROOT, ROOT, {}),
    {
      isChangedThere: () => false,
      isRemovedThere: () => false,
      isReplacedThere: () => false,
      writtenThereIn: () => [],
      doubt() {},
    },
    0n,
    () => true,
    mostPaths,
  );

function event(timeNs: bigint, before: string | undefined, after: string | undefined): LogEvent {
  const sketch = (path?: string) => path && { path, isDirectory: false, linkId: '', size: 0, bytes: new Uint8Array() };
  return { timeNs, before: sketch(before), after: sketch(after), signatures: [], fromOtherCluster: false };
}

test('a rename changes both paths, and an echo neither', () => {
  const history = newHistory();
  history.add(event(1n, '/old', '/new'), false);
  history.add(event(2n, '/new', '/copy'), true);
  expect(['/old', '/new', '/copy'].map((path) => history.changeOf(path)?.timeNs)).toEqual([1n, 1n, undefined]);
});

test("a client's change counts as overwritten until the next one", () => {
  const history = newHistory();
  history.add(event(1n, undefined, '/file'), false);
  history.add(event(2n, '/file', undefined), true);
  expect(history.echoOf('/file')).toEqual({ timeNs: 2n, did: 'removed' });
  history.add(event(3n, undefined, '/file'), false);
  expect(history.echoOf('/file')).toBeUndefined();
});

test('a write changes its bucket, and dropping the bucket changes all that is in it', () => {
  const history = newHistory();
  history.add(event(1n, undefined, '/buckets/photos/a/b'), false);
  expect([history.filledAtNs('/buckets/photos'), history.changeOf('/buckets/photos/other')]).toEqual([1n, undefined]);
  history.add(event(2n, '/buckets/photos', undefined), false);
  expect(history.changeOf('/buckets/photos/other')?.timeNs).toBe(2n);
});

test("when full it forgets the oldest paths, and trusts an entry's times only up to there", () => {
  const history = newHistory(8);
  for (let index = 1n; index <= 9n; index++) history.add(event(index, undefined, `/${index}`), false);
  expect(['/3', '/4', '/9'].map((path) => history.changeOf(path)?.timeNs)).toEqual([undefined, 4n, 9n]);
  const estimate = (mtimeNs: number) =>
    history.estimateNs(Entry.create({ attributes: FuseAttributes.create({ mtimeNs }) }), 9n);
  expect([estimate(2), estimate(500)]).toEqual([2n, 3n]);
});

test.for([
  [0n, 0n],
  [7n, 0n],
  [1000n, 990n],
  [-1000n, -990n],
])('with requests that take 10 ns, a clock %s ns ahead is taken to be %s ns ahead', async ([aheadNs, expectedNs]) => {
  let nowNs = 0n;
  const clock = (errorNs: bigint) => ({ read: async () => (nowNs += 10n) + errorNs });
  const offset = new ClockOffset();
  await offset.measure(clock(0n), clock(aheadNs));
  expect(offset.aheadNs).toBe(expectedNs);
});

test('a modification time far in the future does not count', () => {
  const history = newHistory();
  history.noteGap(100n);
  const entry = Entry.create({ attributes: FuseAttributes.create({ mtime: 86_400, crtimeNs: 5 }) });
  expect(history.estimateNs(entry, 200n)).toBe(5n);
});
