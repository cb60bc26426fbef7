import { expect, test, vi } from 'vitest';
import { lostFolders } from '../../../src/jobs/sync/lost-folders.js';

test('the parents of thousands of paths are looked at once each, and the lost ones named deepest first', async () => {
  const parents = Array.from({ length: 5000 }, (_, index) => ['/a/b/c/d', '/a/b/e', '/f', '/'][index % 4]);
  const isPresent = vi.fn(async (folder: string) => folder === '/a' || folder === '/f');

  expect(await lostFolders(parents, isPresent)).toEqual(['/a/b/c/d', expect.any(String), expect.any(String), '/a/b']);
  expect(isPresent.mock.calls.flat().sort()).toEqual(['/a', '/a/b', '/a/b/c', '/a/b/c/d', '/a/b/e', '/f']);
});
