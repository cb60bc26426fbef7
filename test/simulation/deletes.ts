// Invariants 7 and 13, and --max-delete: who may make a path vanish from the target, and on what grounds.
import { resolveUnder } from '../../src/support/paths.js';
import { earlier } from '../../src/support/time.js';
import { DELETE_MARKER } from './gateway.js';
import type { History } from './history.js';
import type { Job } from './job.js';
import { bucketOf, BUCKETS } from './model/mutations.js';
import { isExpired } from './model/store.js';
import type { Seen } from './picture.js';
import { ensure } from './violation.js';

/** A follower's limit holds for ten minutes. It counts a delete before it sends it, so the rig looks back less far. */
const FOLLOWER_SPAN_MS = 480_000;

/** The process whose request the target has just served. */
export interface Writer {
  readonly name: string;
  readonly job: Job;
  readonly flags: { readonly prune?: boolean; readonly follow?: boolean; readonly maxDelete?: number };
  covers(path: string): boolean;
}

export class Deletes {
  /** When each writer deleted each of the files that count against its limit. */
  readonly #counted = new Map<Writer, Map<string, number>>();

  constructor(
    private readonly job: Job,
    private readonly history: History,
  ) {}

  check(path: string, gone: Seen, writer: Writer): void {
    if (isExpired(gone.entry, this.job.plan.target.clockOffsetMs)) return;
    ensure(writer.job === this.job, `invariant 13: ${writer.name} deleted ${path}, which is another job's`);
    ensure(writer.covers(path), `invariant 13: ${writer.name} deleted ${path}, which is another shard's`);
    const { lineage } = this.history;
    const sourcePath = resolveUnder(this.job.plan.sourceRoot, path);
    const heldNs = lineage.firstHeldNs(sourcePath, gone);
    // A replay may undo what the target has ahead of the checkpoint, because the events that redo it follow.
    const sinceNs = earlier(heldNs, this.job.replaysFromNs(path) ?? heldNs);
    if (this.#makesWay(sourcePath, gone, sinceNs)) return;

    const bucket = bucketOf(sourcePath);
    const removals = [...lineage.removalsOf(sourcePath), ...(bucket ? lineage.removalsOf(`${BUCKETS}/${bucket}`) : [])];
    const later = removals.filter(({ ns }) => ns > sinceNs);
    const mayPrune = writer.flags.prune || this.job.leftByPrune.has(path);
    const isGranted = later.some(
      ({ event, how }) => (event && !this.history.unread.has(event)) || (mayPrune && how !== 'wiped'),
    );
    const why = later.length > 0 ? 'no event told of its removal' : 'the source never removed that version';
    ensure(isGranted, `invariant 7: ${writer.name} deleted ${path}, though ${why}`);
    const isCounted = !gone.isDirectory && !gone.entry.extended.has(DELETE_MARKER);
    if (isCounted && removals.every(({ how }) => how !== 'renamed')) this.#count(path, writer);
  }

  /** No overwrite changes a type or a hard link, and a later version that has expired leaves nothing to write. */
  #makesWay(sourcePath: string, gone: Seen, sinceNs: bigint): boolean {
    return this.history.lineage.versionsOf(sourcePath).some(
      ({ ns, isDirectory, link, text, entry }) =>
        // A write below a file turns it into a folder, which then shows that very version's bytes.
        (ns >= sinceNs && isDirectory !== gone.isDirectory) ||
        (ns > sinceNs && (link !== '' || (gone.link !== '' && text !== gone.text))) ||
        (ns >= sinceNs && isExpired(entry, this.job.plan.source.clockOffsetMs)),
    );
  }

  #count(path: string, writer: Writer): void {
    const { maxDelete, follow } = writer.flags;
    if (maxDelete === undefined) return;
    const times = (this.#counted.get(writer) ?? new Map<string, number>()).set(path, Date.now());
    this.#counted.set(writer, times);
    const count = [...times.values()].filter((at) => !follow || at > Date.now() - FOLLOWER_SPAN_MS).length;
    ensure(count <= maxDelete, `${writer.name} deleted ${count} files under --max-delete ${maxDelete}`);
  }
}
