// Walks the tree that the target had at some time: the live one, less what came later, plus what was kept.
import { isWrittenLast } from '../plan/change.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { joinPath } from '../support/paths.js';
import { Condition, settleAll } from '../support/waiting.js';
import type { Archive, PastEntry } from './archive.js';
import { currentAt, type Facts, factsOf, wasCurrentAt } from './kept-version.js';
import { mirroredName } from './layout.js';

export interface PastVisitor {
  /** Whether a folder may contain anything that is wanted. */
  enters(path: string): boolean;
  /** A folder comes before its contents, unless it must be written last. False skips the contents. */
  visit(path: string, past: PastEntry): Promise<boolean>;
}

interface Folder {
  readonly path: string;
  readonly parent?: Folder;
  /** Unset if no version is known for that time. The folder is then visited only if it had contents. */
  readonly past?: PastEntry;
  opening?: Promise<boolean>;
}

/** For each name, the versions that were current, with their paths in the backup folder. */
type Choices = Map<string, (Facts & { readonly path: string })[]>;

const FOLDERS_AT_ONCE = 32;
const BATCH_NAMES = 1024;

export class PastTree {
  readonly #waiting: Folder[] = [];
  readonly #changed = new Condition();
  #reading = 0;
  #hasFailed = false;

  constructor(
    private readonly archive: Archive,
    private readonly timeNs: bigint,
    private readonly visitor: PastVisitor,
  ) {}

  async walk(path: string, past: PastEntry | undefined): Promise<void> {
    if (past && !past.entry.isDirectory) return void (await this.visitor.visit(path, past));
    this.#waiting.push({ path, past });
    await settleAll(Array.from({ length: FOLDERS_AT_ONCE }, () => this.#work()));
  }

  async #work(): Promise<void> {
    while (!this.#hasFailed && this.#waiting.length + this.#reading > 0) {
      const folder = this.#waiting.pop();
      if (!folder) {
        await this.#changed.wait();
        continue;
      }
      this.#reading++;
      try {
        await this.#read(folder);
      } catch (error) {
        this.#hasFailed = true;
        throw error;
      } finally {
        this.#reading--;
        this.#changed.notifyAll();
      }
    }
  }

  async #read(folder: Folder): Promise<void> {
    const { path, past } = folder;
    const isLast = isWrittenLast(path);
    if (past && !isLast && !(await this.#open(folder))) return;
    /** Undefined for a name that was a file at that time. */
    const children = new Map<string, Folder | undefined>();
    const mirrored = new Set<string>();
    const choices = await this.#choose(path, mirrored);
    for await (const page of this.archive.pages(path)) {
      const unchosen = page.filter(({ name }) => !choices.has(name));
      for (const { name, isDirectory } of page) if (isDirectory) mirrored.add(name);
      await settleAll(unchosen.map((live) => this.#take(folder, children, live.name, undefined, live)));
    }
    // The versions are listed again, because a running job may have replaced a file since their first listing.
    const chosen = [...(await this.#choose(path, mirrored))];
    for (let start = 0; start < chosen.length; start += BATCH_NAMES) {
      const batch = chosen.slice(start, start + BATCH_NAMES);
      await settleAll(
        batch.map(([name, versions]) => this.#take(folder, children, name, currentAt(versions, this.timeNs)?.path)),
      );
    }
    if (isLast && (await (folder.opening ?? (past?.entry.extended.size ? this.#open(folder) : false))))
      await this.#visitFolder(folder);
    for (const name of mirrored)
      if (!children.has(name)) children.set(name, { path: joinPath(path, name), parent: folder });
    for (const child of children.values()) if (child && this.visitor.enters(child.path)) this.#waiting.push(child);
  }

  async #choose(path: string, mirrored: Set<string>): Promise<Choices> {
    const choices: Choices = new Map();
    const mirror = this.archive.layout.mirrorOf(path);
    for await (const page of this.archive.pages(mirror)) {
      for (const stored of page) {
        if (stored.isDirectory) mirrored.add(mirroredName(stored.name));
        const facts = factsOf(stored);
        if (!facts || !wasCurrentAt(facts, this.timeNs)) continue;
        choices.set(facts.name, [
          ...(choices.get(facts.name) ?? []),
          { ...facts, path: joinPath(mirror, stored.name) },
        ]);
      }
    }
    return choices;
  }

  async #take(
    folder: Folder,
    children: Map<string, Folder | undefined>,
    name: string,
    keptPath: string | undefined,
    live?: Entry,
  ): Promise<void> {
    const { archive, timeNs } = this;
    const path = joinPath(folder.path, name);
    const kept = keptPath === undefined ? undefined : await archive.read(keptPath);
    // `keptPath` may be gone, because a running job replaces a partly kept version with the whole one.
    const past = await (kept || live ? archive.pastEntry(path, timeNs, kept, live) : archive.pastEntryAt(path, timeNs));
    if (!past) return;
    if (past.entry.isDirectory) return void children.set(name, { path, parent: folder, past });
    if (kept) children.set(name, undefined);
    if (await this.#open(folder)) await this.visitor.visit(path, past);
  }

  /** Visits the folder and all above it, once. */
  #open(folder: Folder): Promise<boolean> {
    const open = async (): Promise<boolean> =>
      (!folder.parent || (await this.#open(folder.parent))) &&
      (isWrittenLast(folder.path) || this.#visitFolder(folder));
    return (folder.opening ??= open());
  }

  async #visitFolder({ path, past }: Folder): Promise<boolean> {
    const known = past ?? (await this.#nearestVersion(path));
    return !known || this.visitor.visit(path, known);
  }

  /** A filer makes and removes some folders by itself, and folding can date a folder later than its contents. */
  async #nearestVersion(path: string): Promise<PastEntry | undefined> {
    const live = await this.archive.lookup(path);
    const versions = (await this.archive.versionsAt(path)).filter(({ entry }) => entry.isDirectory);
    const kept = versions.findLast(({ sinceNs }) => sinceNs <= this.timeNs) ?? versions[0];
    if (kept) return { entry: kept.entry, kept };
    return live?.isDirectory ? { entry: live } : undefined;
  }
}
