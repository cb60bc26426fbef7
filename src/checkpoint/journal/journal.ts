// A run's journal. Whatever is handed in while one writing is under way goes into the next.
import { randomBytes } from 'node:crypto';
import { ahead } from '../../support/waiting.js';
import type { KeyValueStore } from '../storage.js';
import { encodeWriting, type JournalBatch, type Writing } from './format.js';
import { type JournalPages, type LaneMark, withMarks } from './journal-record.js';
import { Pages } from './pages.js';

/** The list of staged chunks, as the journal sees it. */
export interface StagedSource {
  /** The first page that lists a chunk which is still staged, or Infinity. */
  readonly firstPage: number;
  /** What the writing that begins at this page is to say. `onStored` is called once it is stored. */
  collect(page: number): Pick<Writing, 'staged' | 'struck'> & { onStored(): void };
}

export interface JournalSetting {
  readonly values: KeyValueStore;
  readonly jobKey: string;
  readonly stores: readonly number[];
  readonly staged: StagedSource;
  /** Retries a write of pages, while this process may write. */
  persist<T>(write: () => Promise<T>): Promise<T>;
}

export class Journal {
  /** As far as the stored pages go. */
  lanes: readonly LaneMark[] = [];
  readonly #id = randomBytes(6).toString('hex');
  readonly #pages: Pages;
  /** For each batch that is stored and not committed, its first page. */
  readonly #open = new Map<JournalBatch, { readonly number: number; readonly page: number }>();
  #waiting: JournalBatch[] = [];
  #nextBatch = 0;
  #nextPage = 0;
  #dropFrom = 0;
  /** Once this has failed nothing more is written, because its pages may yet arrive. */
  #latest: Promise<void>;
  #due: Promise<void> | undefined;
  #isWriting = false;
  #announce!: () => void;

  constructor(private readonly setting: JournalSetting) {
    this.#pages = new Pages(setting.values, setting.jobKey, this.#id);
    // No reader would find a page before the record names it.
    this.#latest = new Promise((resolve) => (this.#announce = resolve));
  }

  /** Lists what an earlier run has staged. It comes before the first save, which lets go of that run's pages. */
  takeOver(): Promise<void> {
    return this.#write();
  }

  /** Resolves when the batches are stored, which they are all together or not at all, with the staged chunks so far. */
  add(batches: readonly JournalBatch[] = []): Promise<void> {
    this.#waiting.push(...batches);
    this.#due ??= this.#latest = ahead(
      this.#latest.then(() => {
        this.#due = undefined;
        return this.#write();
      }),
    );
    return this.#due;
  }

  /** A lane's batches must be closed in their order. */
  close(batch: JournalBatch): void {
    this.#open.delete(batch);
  }

  /** As it may be saved now. After the run's end, undefined if it has written no page. */
  toRecord(hasEnded: boolean): JournalPages | undefined {
    const open = [...this.#open.values()];
    const first = Math.min(open[0]?.page ?? Infinity, this.setting.staged.firstPage, this.#nextPage);
    const isSpent = hasEnded && first === this.#nextPage && !this.#isWriting && !this.#due;
    if (isSpent && first === this.#dropFrom) return undefined;
    return {
      id: this.#id,
      dropFrom: this.#dropFrom,
      first,
      nextBatch: this.#nextBatch,
      openBatches: open.map(({ number }) => number),
      stores: this.setting.stores,
      isSpent: isSpent || undefined,
    };
  }

  /** The record that names this journal is stored. */
  announce(): void {
    this.#announce();
  }

  /** Deletes the pages that the stored record no longer needs. If that fails, the next call tries again. */
  async dropBefore({ first }: JournalPages): Promise<void> {
    if (first <= this.#dropFrom) return;
    await this.#pages.drop(this.#dropFrom, first).then(
      () => (this.#dropFrom = first),
      () => {},
    );
  }

  async #write(): Promise<void> {
    const [page, firstBatch, batches] = [this.#nextPage, this.#nextBatch, this.#waiting.splice(0)];
    const { staged, struck, onStored } = this.setting.staged.collect(page);
    if (batches.length + staged.length + struck.length === 0) return;
    const bytes = encodeWriting({ firstBatch, batches, staged, struck });
    this.#isWriting = true;
    this.#nextPage = await this.setting.persist(() => this.#pages.write(page, bytes));
    this.#isWriting = false;
    for (const batch of batches) this.#open.set(batch, { number: this.#nextBatch++, page });
    if (batches.length > 0) this.lanes = withMarks(this.lanes, batches);
    onStored();
  }
}
