// Removes the versions that were kept longer ago than --backup-for, and with them their data.
import { factsOf } from '../../backup/kept-version.js';
import { Layout } from '../../backup/layout.js';
import { LAYOUT_VERSION, type Manifest, manifestEntry, manifestIn, readManifest } from '../../backup/manifest.js';
import type { Entry } from '../../seaweed/generated/filer.js';
import { pagesOf } from '../../seaweed/listing.js';
import { isWithin, joinPath, relativeTo } from '../../support/paths.js';
import type { Retrier } from '../../support/retry.js';
import { earlier, later, msToNs } from '../../support/time.js';
import { settleAll } from '../../support/waiting.js';
import type { WriteContext } from '../context.js';
import type { TargetTree } from '../tree/target-tree.js';
import type { KeepingRules } from './keeping-tree.js';

/** An expiry lists all that is kept, so it runs only after each such share of --backup-for. */
const SLACK = 1 / 30;
const SAVE_PLACE_MS = 2000;

export class Expiry {
  readonly #layout: Layout;
  #manifest!: Manifest;
  #cutoffNs = 0n;
  #savedAt = 0;

  constructor(
    private readonly context: Pick<WriteContext, 'target' | 'clock' | 'reporter'>,
    private readonly tree: TargetTree,
    private readonly rules: KeepingRules,
    private readonly retrier: Retrier,
  ) {
    this.#layout = new Layout(rules.folder);
  }

  /** Without a manifest the folder is new or was removed, so its restorable range begins now. */
  async open(): Promise<void> {
    const { target } = this.context;
    const path = this.#layout.manifestOf(target.root);
    const found = await this.retrier.run(`reading ${path}`, () => readManifest(target, path));
    if (found) return void (this.#manifest = found);
    const wholeFromNs = this.rules.frozenNs();
    await this.#save({ version: LAYOUT_VERSION, target: target.root, wholeFromNs, expiredAtNs: msToNs(Date.now()) });
  }

  isDue(keepForMs: number): boolean {
    const { expiryPlace, expiredAtNs } = this.#manifest;
    const agoNs = msToNs(Date.now()) - expiredAtNs;
    return expiryPlace !== undefined || agoNs < 0n || agoNs >= msToNs(keepForMs * SLACK);
  }

  async run(keepForMs: number): Promise<void> {
    const { target, clock } = this.context;
    await this.open();
    const nowNs = msToNs(Date.now());
    // One wrong clock must not empty the folder.
    this.#cutoffNs = earlier(nowNs, clock.nowNs) - msToNs(keepForMs);
    this.#savedAt = performance.now();
    const { expiryPlace = '' } = this.#manifest;
    const mirror = this.#layout.mirrorOf(target.root);
    await this.#sweep(mirror, isWithin(expiryPlace, mirror) ? relativeTo(mirror, expiryPlace).split('/').slice(1) : []);
    await this.#sweep(this.#layout.linksOf(target.root), []);
    const { folder, name } = this.#layout.seriesOf(target.root);
    for await (const page of this.#pages(folder, ''))
      await this.#removeOld(
        folder,
        page.filter((stored) => factsOf(stored)?.name === name),
      );
    await this.#save({ ...this.#manifest, expiredAtNs: nowNs, expiryPlace: undefined });
  }

  /** The names lead to where an earlier run stopped. True if the folder is known to be empty now. */
  async #sweep(folder: string, [first = '', ...rest]: readonly string[]): Promise<boolean> {
    let isEmpty = first === '';
    if (rest.length > 0) await this.#sweep(joinPath(folder, first), rest);
    for await (const page of this.#pages(folder, first)) {
      let staying = page.length - (await this.#removeOld(folder, page));
      for (const { name } of page.filter(({ isDirectory }) => isDirectory)) {
        const path = joinPath(folder, name);
        if ((await this.#sweep(path, [])) && (await this.#remove(path))) staying--;
        await this.#notePlace(path);
      }
      isEmpty &&= staying === 0;
      await this.#notePlace(joinPath(folder, (page.at(-1) as Entry).name));
    }
    return isEmpty;
  }

  async #removeOld(folder: string, entries: readonly Entry[]): Promise<number> {
    const old = entries.flatMap((stored) => {
      const facts = factsOf(stored);
      return facts && facts.keptAtNs < this.#cutoffNs ? { path: joinPath(folder, stored.name), ...facts } : [];
    });
    const wholeFromNs = old.reduce((latest, { untilNs }) => later(latest, untilNs), this.#manifest.wholeFromNs);
    // The manifest is saved first, so that a restore never counts on a version that is gone.
    if (wholeFromNs > this.#manifest.wholeFromNs) await this.#save({ ...this.#manifest, wholeFromNs });
    await settleAll(old.map(({ path }) => this.#remove(path)));
    if (old.length > 0) this.context.reporter.debug(`expired ${old.length} kept versions in ${folder}`);
    return old.length;
  }

  async #notePlace(expiryPlace: string): Promise<void> {
    this.retrier.signal.throwIfAborted();
    if (performance.now() - this.#savedAt > SAVE_PLACE_MS) await this.#save({ ...this.#manifest, expiryPlace });
  }

  #pages(folder: string, after: string): AsyncGenerator<Entry[]> {
    return pagesOf(
      (from) => this.retrier.run(`listing ${folder}`, () => this.context.target.list(folder, from)),
      after,
    );
  }

  #remove(path: string): Promise<boolean> {
    return this.retrier.run(`expiring ${path}`, () => this.tree.remove(path, {}, []));
  }

  async #save(manifest: Manifest): Promise<void> {
    const path = this.#layout.manifestOf(manifest.target);
    await this.retrier.run(`writing ${path}`, async () => {
      const stored = await this.context.target.lookup(path);
      const { wholeFromNs = 0n } = manifestIn(stored, path) ?? {};
      // Another job on the same target may have expired more.
      this.#manifest = { ...manifest, wholeFromNs: later(manifest.wholeFromNs, wholeFromNs) };
      await this.tree.put(path, manifestEntry(path, this.#manifest), stored, []);
    });
    this.#savedAt = performance.now();
  }
}
