// Decides, for each path of a past tree, whether a restore writes it, leaves it, or names it.
import pLimit from 'p-limit';
import type { WritePath } from '../../apply/write-path.js';
import type { Archive, PastEntry } from '../../backup/archive.js';
import { withData } from '../../backup/chunk-finder.js';
import { failedFiles, type UnresolvedFile } from '../../checkpoint/unresolved.js';
import { mendingChange } from '../../compare/mending-change.js';
import { type Difference, type Finding, PathComparer } from '../../compare/path-comparer.js';
import { isEncrypted } from '../../encryption/replica/outer-entry.js';
import { isWrittenLast } from '../../plan/change.js';
import { type FollowUps, QUOTAS } from '../../plan/follow-ups.js';
import { policyOf } from '../../plan/policy.js';
import { isLinked } from '../../seaweed/entry.js';
import { Entry } from '../../seaweed/generated/filer.js';
import { NO_BYTES } from '../../seaweed/wire.js';
import { UnresolvedError } from '../../support/errors.js';
import { relativeTo } from '../../support/paths.js';
import { openWrites } from '../one-off-writes.js';
import type { CopyOptions } from '../options.js';
import type { Pair } from '../pair.js';

const PATHS_AT_ONCE = 512;

/** Paths are relative to both roots, but for the one that `visit` takes. */
export class Restorer {
  /** For the caller to drain and to close. */
  readonly writes: WritePath;
  readonly gaps = new Set<string>();
  different = 0;
  hasVisited = false;
  readonly #followUps: FollowUps;
  readonly #comparer: PathComparer;
  readonly #limit = pLimit(PATHS_AT_ONCE);

  constructor(
    private readonly pair: Pair,
    private readonly options: CopyOptions & { readonly overwrite?: boolean },
    private readonly archive: Archive,
    private readonly onDifference: (difference: Difference) => void,
  ) {
    const mode = { policy: { ...policyOf(options), isPast: true }, isUnsigned: true };
    const onOverflow = (): void => void this.gaps.add(`more than ${QUOTAS.failure} files are unresolved`);
    ({ writes: this.writes, followUps: this.#followUps } = openWrites(pair, options, mode, onOverflow));
    this.#comparer = new PathComparer(pair, options);
  }

  get unresolved(): UnresolvedFile[] {
    return failedFiles(this.#followUps, this.pair.source.root);
  }

  /** False if nothing may be written below the path. */
  visit(copyPath: string, past: PastEntry): Promise<boolean> {
    const { source, scope, progress } = this.pair;
    const path = relativeTo(source.root, copyPath);
    this.hasVisited = true;
    return this.#limit(async () => {
      this.writes.signal.throwIfAborted();
      if (scope.membership(path, past.entry.isDirectory) !== 'inside') return true;
      progress.entriesCompared++;
      try {
        return await this.#restore(path, copyPath, past);
      } catch (error) {
        if (!(error instanceof UnresolvedError)) throw error;
        this.#followUps.addFailure(path, past.entry.isDirectory, error);
        return true;
      }
    });
  }

  async #restore(path: string, copyPath: string, past: PastEntry): Promise<boolean> {
    const { target, sourceChunks, form, retrier } = this.pair;
    const [found, present] = await Promise.all([
      past.kept ? withData(this.archive, sourceChunks, copyPath, past.kept) : past.entry,
      retrier.run(`looking at ${form.targetPath(path)}`, () => target.lookup(form.targetPath(path))),
    ]);
    let entry = found;
    if (isEncrypted(entry) && !this.options.decryptor)
      throw new UnresolvedError('key', 'it is encrypted: give --decrypt with its key file');
    if (form.isExpired(entry, path)) {
      const where = past.kept ? `; it can be read from ${past.kept.path}` : '';
      throw new UnresolvedError('refused', `its TTL has run out, so DEST would drop it at once${where}`);
    }
    const finding = present && (await this.#inspect(path, entry, present));
    if (present && !finding) return true;
    if (finding && !this.options.overwrite && !isUnfinished(path, present)) {
      if (matters(finding, target.isBucket(form.targetPath(path)))) this.#report(finding);
      return present.isDirectory;
    }
    if (!present && !this.options.overwrite && (await this.#wouldChangeLink(path, entry))) {
      entry = { ...entry, hardLinkId: NO_BYTES, hardLinkCounter: 0 };
      this.#report({ path, source: entry, target: undefined, kind: 'different', fields: ['hardlink'] });
    }
    await this.writes.submitInBackground(mendingChange(path, entry, present));
    return true;
  }

  async #inspect(path: string, source: Entry, target: Entry): Promise<Difference | undefined> {
    const finding: Finding | undefined = await this.#comparer.inspect({ path, source, target });
    if (finding && 'error' in finding) throw finding.error;
    return finding;
  }

  /** Whether DEST has the link under other names, and has changed it since. Joining it would overwrite those names. */
  async #wouldChangeLink(path: string, entry: Entry): Promise<boolean> {
    if (!isLinked(entry)) return false;
    const { target, form, retrier } = this.pair;
    const linkId = form.linkIdOf(entry);
    const value = await retrier.run('reading a hard link', () => target.ask((filer) => filer.kvGet(linkId)));
    if (value.length === 0) return false;
    return (await this.#inspect(path, entry, { ...Entry.decode(value), hardLinkId: linkId })) !== undefined;
  }

  #report(difference: Difference): void {
    this.different++;
    this.onDifference(difference);
  }
}

/** Whether a filer made this folder by itself, for the versions that an interrupted restore wrote first. */
function isUnfinished(path: string, present: Entry): boolean {
  return isWrittenLast(path) && present.isDirectory && present.extended.size === 0;
}

/** A folder's time moves with its contents, and DEST itself may have been made just for the restore. */
function matters({ path, source, target, fields }: Difference, isBucket: boolean): boolean {
  if (!source?.isDirectory || !target?.isDirectory) return true;
  return (path !== '/' || isBucket) && fields.some((field) => field !== 'mtime');
}
