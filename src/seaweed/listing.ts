import type { Entry } from './generated/filer.js';
import type { Page } from './transport.js';

export const PAGE_ENTRIES = 1024;

/** A folder's entries, a page at a time. `list` gives those after a name. */
export async function* pagesOf(list: (after: string) => Promise<Page>, after = ''): AsyncGenerator<Entry[]> {
  for (;;) {
    const { entries, isLast } = await list(after);
    if (entries.length > 0) yield entries;
    if (isLast) return;
    after = (entries.at(-1) as Entry).name;
  }
}
