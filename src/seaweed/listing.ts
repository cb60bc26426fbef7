import type { Entry } from './generated/filer.js';

export const PAGE_ENTRIES = 1024;

/** A folder's entries, a page at a time. `list` gives those after a name. */
export async function* pagesOf(list: (after: string) => Promise<Entry[]>, after = ''): AsyncGenerator<Entry[]> {
  for (let page = await list(after); page.length > 0; page = await list((page.at(-1) as Entry).name)) yield page;
}
