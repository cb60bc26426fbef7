// The files that a filer flushes its log into.
import { randomUUID } from 'node:crypto';
import type { Filer } from './server.js';
import type { ListedEntry } from './tree.js';
import { sleep, waitFor } from './wait.js';

export const LOG_FOLDER = '/topics/.system/log';
// More than the 8 MiB that a filer's log buffer starts with.
const PADDING = Buffer.alloc(9 * 2 ** 20);

/** The log files that this filer lists, oldest first. */
export async function logFiles(filer: Filer): Promise<ListedEntry[]> {
  const root = filer.at('/');
  if (!(await root.exists(LOG_FOLDER))) return [];
  const days = await root.list(LOG_FOLDER);
  return (await Promise.all(days.map((day) => root.list(day.FullPath)))).flat();
}

/** Overflows the filer's log buffer, with entries named `/.flush-…` that it removes again. */
export async function flushLog(filer: Filer): Promise<void> {
  const root = filer.at('/');
  const checkedSizes = new Map((await logFiles(filer)).map((file) => [file.FullPath, file.FileSize]));
  const marker = `.flush-${randomUUID()}`;
  const isMarkerFlushed = async (): Promise<boolean> => {
    for (const { FullPath, FileSize } of await logFiles(filer)) {
      const start = checkedSizes.get(FullPath) ?? 0;
      if (FileSize <= start) continue;
      const added = await filer.http.fetch('GET', FullPath, { headers: { range: `bytes=${start}-${FileSize - 1}` } });
      if (added.includes(marker)) return true;
      checkedSizes.set(FullPath, FileSize);
    }
    return false;
  };

  await root.create(marker);
  await waitFor('the log to be flushed', async () => {
    // A buffer that has grown takes more than one round.
    await root.create(marker, { content: PADDING });
    await root.remove(marker);
    for (let look = 0; look < 20; look++) {
      if (await isMarkerFlushed()) return true;
      await sleep(50);
    }
    return false;
  });
}
