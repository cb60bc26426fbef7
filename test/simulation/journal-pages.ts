// A journal's pages must go once no record needs them.
import { decodeWriting } from '../../src/checkpoint/journal/format.js';
import { Entry } from '../../src/seaweed/generated/filer.js';
import { idOf } from './model/chunks.js';
import type { ModelCluster } from './model/cluster.js';
import type { SimulatedProcess } from './process.js';
import { recordsOn, valuesOn } from './stored-record.js';
import { ensure } from './violation.js';

/** With the record's key, the journal's id and the page's number. */
export const PAGE_KEY = /^(.+)\.journal\.(\w+)\.(\d+)$/;

export class JournalPages {
  /** For each page that no record names, the process whose write left it so. */
  readonly #loose = new Map<string, { process: SimulatedProcess; at: number }>();

  constructor(
    private readonly target: ModelCluster,
    private readonly latencyMs: number,
  ) {}

  noteWrite(process: SimulatedProcess): void {
    const pages = valuesOn(this.target, PAGE_KEY);
    const records = pages.length > 0 ? recordsOn(this.target) : undefined;
    for (const [key] of pages) {
      const [, recordKey, id, page] = PAGE_KEY.exec(key)!;
      const named = records!.get(recordKey)?.pages;
      if (named?.id === id && named.dropFrom <= Number(page)) this.#loose.delete(key);
      else if (!this.#loose.has(key)) this.#loose.set(key, { process, at: Date.now() });
    }
  }

  /** The chunks of the batches on these pages, and with `andListed` those that they list as staged. */
  chunksOf(isWanted: (recordKey: string) => boolean, { andListed }): string[] {
    // No writing of the simulation needs a second page.
    return valuesOn(this.target, PAGE_KEY)
      .flatMap(
        ([key, page]) => (isWanted(PAGE_KEY.exec(key)![1]) && decodeWriting(Buffer.from(page.subarray(1)))) || [],
      )
      .flatMap(({ batches, staged }) => [...batches.flatMap(({ items }) => items), ...(andListed ? staged : [])])
      .flatMap(({ entry }) => (entry ? Entry.decode(entry).chunks.map(idOf) : []));
  }

  /** The chunks of the journalled entries that a later item of the same path has replaced. */
  replacedChunks(): string[] {
    const numberOf = ([key]: [string, Uint8Array]) => Number(PAGE_KEY.exec(key)![3]);
    const items = [...new Map(valuesOn(this.target, PAGE_KEY))]
      .sort((a, b) => numberOf(a) - numberOf(b))
      .flatMap(([key, page]) =>
        (decodeWriting(Buffer.from(page.subarray(1)))?.batches ?? [])
          .flatMap((batch) => batch.items)
          .map(({ path, entry }) => ({ name: `${PAGE_KEY.exec(key)![2]} ${path}`, entry })),
      );
    const latest = new Map(items.map((item) => [item.name, item]));
    const idsOf = ({ entry }: { entry?: Uint8Array }) => (entry ? Entry.decode(entry).chunks.map(idOf) : []);
    const needed = new Set([...latest.values()].flatMap(idsOf));
    return items.flatMap(idsOf).filter((id) => !needed.has(id));
  }

  /** Once every job has finished a run that met no fault. No run opens the journal of a record that is superseded. */
  check(isSuperseded: (recordKey: string) => boolean): void {
    const stores = new Set(this.target.filers.map(({ store }) => store));
    const keys = valuesOn(this.target, PAGE_KEY).map(([key]) => key);
    for (const key of keys) {
      // A delete counts once one store has taken it, and is not sent again to one that was out of reach.
      if (keys.filter((other) => other === key).length < stores.size) continue;
      const { process, at } = this.#loose.get(key) ?? {};
      if (!process && isSuperseded(PAGE_KEY.exec(key)![1])) continue;
      // The save's answer and the rest of that save come first, and a few requests take a hundred times as long.
      const isUnlucky = process?.link.wasHinderedAfter(at!, 400 * this.latencyMs);
      const blame = process ? `by ${process.name}` : 'and its record still names it';
      ensure(isUnlucky, `page ${PAGE_KEY.exec(key)![3]} of a journal is left behind ${blame}`);
    }
  }
}
