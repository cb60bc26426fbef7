// Tells whether an entry that only the target has was copied there, or is the target's own.
import { decodeEntry, subjectOf } from '../log/event.js';
import { scanLog } from '../log/log-scan.js';
import { readSourceTime } from '../log/log-source.js';
import { sourceFileIdOf } from '../seaweed/chunks/file-id.js';
import { sameChunkIds } from '../seaweed/chunks/layout.js';
import { ClusterClock } from '../seaweed/clock.js';
import { changedAtNs, createdAtNs } from '../seaweed/entry.js';
import type { Entry } from '../seaweed/generated/filer.js';
import { sameBytes } from '../support/bytes.js';
import { isWithin, parentOf, resolveUnder } from '../support/paths.js';
import { Progress } from '../support/progress.js';
import { earlier, later, NS_PER_SECOND } from '../support/time.js';
import type { CompareContext } from './context.js';
import { isMarkedAsCopy } from './copy-mark.js';

export type Provenance = 'copy' | 'own' | 'unknown';

/** What only the target has at a path. */
export interface Extra {
  readonly path: string;
  readonly target: Entry;
  /** An earlier verdict on this same entry. */
  readonly known?: Provenance;
}

/** A client's clock may be this far ahead of its filer's. */
const CLOCK_MARGIN_NS = 3600n * NS_PER_SECOND;

export class ProvenanceJudge {
  /** For folders that are still to be judged, the verdicts on their entries. */
  readonly #contents = new Map<string, Set<Provenance>>();

  constructor(
    private readonly context: Pick<CompareContext, 'source' | 'target' | 'targetChunks' | 'retrier' | 'reporter'>,
    /** See `CheckpointRecord.equalAtNs`. */
    private readonly equalAtNs = -1n,
  ) {}

  /** A folder must come after its contents, in this call or a later one. */
  async judge(extras: readonly Extra[]): Promise<Provenance[]> {
    const evident = extras.map(
      ({ target, known }) => known ?? (isUnchangedSince(target, this.equalAtNs) ? 'copy' : provenanceOf(target)),
    );
    const parents = new Set([...this.#contents.keys(), ...extras.map(({ path }) => parentOf(path))]);
    const logged = await this.#askLog(extras.filter(({ path }, index) => !evident[index] && !parents.has(path)));
    const verdicts = extras.map(({ path }, index) => {
      const contents = this.#contents.get(path);
      // A folder that contains anything of the target's own must stay.
      const verdict = contents?.has('own')
        ? 'own'
        : (evident[index] ?? logged.get(path) ?? (contents?.has('copy') ? 'copy' : 'unknown'));
      this.#contents.set(parentOf(path), (this.#contents.get(parentOf(path)) ?? new Set<Provenance>()).add(verdict));
      return verdict;
    });
    const last = extras.at(-1)?.path;
    for (const folder of this.#contents.keys())
      if (last && !isWithin(parentOf(last), folder)) this.#contents.delete(folder);
    return verdicts;
  }

  /** The target's own log says who wrote an entry, for as long as it is kept. */
  async #askLog(extras: readonly Extra[]): Promise<Map<string, Provenance>> {
    const verdicts = new Map<string, Provenance>();
    if (extras.length === 0) return verdicts;
    const { source, target, targetChunks, retrier, reporter } = this.context;
    const clock = new ClusterClock(target);
    const log = { source: target, sourceChunks: targetChunks, clock, retrier, reporter, progress: new Progress() };
    const asked = new Map(extras.map((extra) => [resolveUnder(target.root, extra.path), extra]));
    // A rename is logged without `fromOtherCluster`, so the source's signatures count too.
    const foreign = source.signatures.filter((signature) => !target.signatures.includes(signature));
    const untilNs = await readSourceTime(log);
    const oldestNs = extras.map((extra) => createdAtNs(extra.target)).reduce(earlier, untilNs);
    await scanLog(log, {
      sinceNs: later(0n, oldestNs - CLOCK_MARGIN_NS),
      untilNs,
      wants: ({ after }) => after !== undefined && asked.has(after.path),
      visit(event) {
        const extra = asked.get(subjectOf(event).path) as Extra;
        const isReplicated = event.fromOtherCluster || event.signatures.some((each) => foreign.includes(each));
        // An event of another version says nothing: the log may have lost the one that followed.
        if (!sameContentAndTime(decodeEntry(subjectOf(event)), extra.target)) verdicts.delete(extra.path);
        else verdicts.set(extra.path, isReplicated ? 'copy' : 'own');
      },
    });
    return verdicts;
  }
}

/** Undefined if the entry alone does not show where it came from. */
export function provenanceOf(entry: Entry): Provenance | undefined {
  const { chunks } = entry;
  if (chunks.length === 0) return isMarkedAsCopy(entry) ? 'copy' : undefined;
  // A filer makes manifests by itself, so they name no original.
  const data = chunks.filter((chunk) => !chunk.isChunkManifest);
  const copied = data.filter((chunk) => sourceFileIdOf(chunk) !== '').length;
  if (data.length === 0) return undefined;
  // A mixture means that someone has added to a copy.
  return copied === data.length ? 'copy' : copied === 0 && data.length === chunks.length ? 'own' : 'unknown';
}

/** A time in whole seconds may stand for the end of its second. */
function isUnchangedSince(entry: Entry, timeNs: bigint): boolean {
  const changedNs = changedAtNs(entry);
  return changedNs + (changedNs % NS_PER_SECOND === 0n ? NS_PER_SECOND : 0n) <= timeNs;
}

function sameContentAndTime(a: Entry, b: Entry): boolean {
  return (
    a.attributes?.mtime === b.attributes?.mtime && sameBytes(a.content, b.content) && sameChunkIds(a.chunks, b.chunks)
  );
}
