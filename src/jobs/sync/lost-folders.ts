import pLimit from 'p-limit';
import { parentOf } from '../../support/paths.js';

const LOOKS_AT_ONCE = 64;

/** Those of the folders, and of the folders above them, that are not present. Each is named once, the deepest first. */
export async function lostFolders(
  folders: readonly string[],
  isPresent: (folder: string) => Promise<boolean>,
): Promise<string[]> {
  const seen = new Set(['/']);
  const lost: string[] = [];
  await pLimit(LOOKS_AT_ONCE).map(folders, async (start) => {
    for (let folder = start; !seen.has(folder); folder = parentOf(folder)) {
      seen.add(folder);
      if (await isPresent(folder)) return;
      lost.push(folder);
    }
  });
  return lost.sort((a, b) => b.length - a.length);
}
